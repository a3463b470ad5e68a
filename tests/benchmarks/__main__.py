"""The tables of the performance page.

python -m tests.benchmarks [GROUP ...] [--only TEXT]

Each case runs in a process of its own, after a small run that loads the compiled code.
"""

import argparse
import json
import resource
import subprocess
import sys
import warnings

import pandas as pd

from tests.benchmarks import (
    air,
    frailty,
    kernels,
    large,
    national,
    own_models,
    peers,
    product,
    satscan,
    scale,
    space_time,
    surveillance,
    transitions,
    workflow,
)
from tests.benchmarks.markdown import markdown

MODULES = (
    air, satscan, space_time, frailty, national, peers, large, scale, kernels, product, own_models,
    surveillance, workflow, transitions,
)  # fmt: skip
GROUPS = {module.__name__.rpartition(".")[2]: module.CASES for module in MODULES}


def shown(value):
    if not isinstance(value, float):
        return value
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("groups", nargs="*", help=f"any of {', '.join(GROUPS)}")
    parser.add_argument("--only", default="", help="run the cases whose names hold this text")
    parser.add_argument("--case", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.case:
        warnings.simplefilter("ignore")
        figures = GROUPS[arguments.groups[0]][arguments.case]()
        print(
            json.dumps(
                {"peak MB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024} | figures
            )
        )
        return
    for group in arguments.groups or GROUPS:
        rows = []
        for case in (name for name in GROUPS[group] if arguments.only in name):
            command = [sys.executable, "-m", "tests.benchmarks", group, "--case", case]
            printed = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout
            figures = {
                name: shown(value) for name, value in json.loads(printed.splitlines()[-1]).items()
            }
            rows.append({"case": case} | figures)
            print(rows[-1], file=sys.stderr, flush=True)
        table = pd.DataFrame(rows)
        print(
            f"{group}\n\n{markdown(table[[*table.columns.drop('peak MB'), 'peak MB']])}\n",
            flush=True,
        )


if __name__ == "__main__":
    main()
