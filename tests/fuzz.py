"""Damaged copies of good files: each must give a result or an InputError, in little time and
memory.

python -m tests.fuzz [READER ...] [--seconds S] [--seed N]
"""

import argparse
import contextlib
import faulthandler
import io
import itertools
import json
import random
import re
import resource
import signal
import sys
import tempfile
import time
import traceback
import warnings
import zipfile
from pathlib import Path

import bayescan as bs
from bayescan._common.errors import Notes
from bayescan._inference.dry_run import Understood, dry_run
from bayescan._space.neighbours.adjacency import neighbour_pairs
from bayescan._tables.columns.access import as_finite
from bayescan._tables.parsing.calendar import rough_dates

TOKENS = b'" , ; . - / : 0 -1 1e400 nan inf 1,5 00 NA 9999-12-31 0000-00-00 2020-W54'.split()
TOKENS += [b" ", b"\t", b"\n", b"\r", b"\0", b"\xff\xfe", b"\xe9", "٣²".encode(), b"T25:61"]
TOKENS += [b"e2147483648", b"9" * 20, b"9" * 5000]
VALUES = [None, -1, 0, 10**18, 1.5, "", "x", [], [[]], {}, True]
SAVED = Path(__file__).parent / "results/saved"
SITES = bs.simulate.grid(2, 2)


def damaged(data, rng):
    for _ in range(rng.choice([1, 1, 2, 5])):
        parts = (
            re.split(rb"([\s,;=/-])", data) if rng.random() < 0.7 else [bytes([b]) for b in data]
        )
        at = rng.randrange(len(parts) or 1)
        parts[at : at + rng.choice([0, 1, 1, 1, 3, 999])] = rng.choice(
            [[], [rng.choice(TOKENS)], parts[rng.randrange(len(parts) or 1) :][:4]]
        )
        data = b"".join(parts)
    return data


def written(files, rng):
    """Write the files, one of them damaged."""
    victim = rng.choice(list(files))
    for name, text in files.items():
        Path(name).write_bytes(damaged(text.encode(), rng) if name == victim else text.encode())


def delimited(rng):
    text = rng.choice(
        [
            'id,a,b\n01,1.5,"x, y"\n02,2,z\n03,NA,é\n',
            "Title\n\nid;a\r\n1;1,5\r\n2;3\r\n\r\nSource: x\r\n",
            "1\t2\n3\t4\n5\t6\n",
        ]
    )
    written({"t.csv": text}, rng)
    bs.read_table("t.csv")


def dates(rng):
    cells = rng.choice(
        [
            "2020-05-31|2021-01-02T10:00:00Z",
            "31/05/2020|13/01/21",
            "3 mai 2020|May 4, 2021",
            "20200599|202106",
            "2020-W02|2019Q1",
        ]
    )
    written({"t.csv": "id;d\n" + "".join(f"1;{cell}\n" for cell in cells.split("|") * 2)}, rng)
    rough_dates(bs.read_table("t.csv").iloc[:, -1], Notes())


def numbers(rng):
    cells = rng.choice(["1.234,5|2,5", "1,234.5|-3e2", "1 234|5%", "(12)|€3"])
    written({"t.csv": "id;n\n" + "".join(f"1;{cell}\n" for cell in cells.split("|") * 2)}, rng)
    as_finite(bs.read_table("t.csv").iloc[:, -1])


SATSCAN = {
    "s.cas": "a 3 2001 1\nb 1 2002 2\nc 2 2003 1\n",
    "s.geo": "a 0 0\nb 1 0\nc 0 2\n",
    "s.pop": "".join(
        f"{s} {y} 50 {k}\n" for s in "abc" for y in ("01", "2003/7/1") for k in (1, 2)
    ),
}


def satscan(rng):
    written(SATSCAN, rng)
    model = rng.choice(
        [
            {"population": "s.pop", "years": 2002, "has_dates": True},
            {"controls": "s.cas"},
            {"model": "exponential", "has_dates": True},
            {"model": "normal"},
        ]
    )
    bs.read_satscan(
        "s.cas", "s.geo", coordinates_type=rng.choice(["latlong", "cartesian"]), **model
    )


def parameters(rng):
    settings = (
        "CaseFile=s.cas PopulationFile=s.pop CoordinatesFile=s.geo CoordinatesType=0 "
        "StartDate=2001/1/1 "
        "EndDate=2003/12/31 TimeAggregationUnits=1 TimeAggregationLength=1 MaxTemporalSize=50 "
        "MaxSpatialSizeInPopulationAtRisk=50 MinimumCasesInHighRateClusters=2 "
        f"AnalysisType={rng.choice('12346')} ModelType={rng.choice('00027')} "
        f"TimeTrendAdjustmentType={rng.choice('00023')}"
    )
    written(SATSCAN | {"s.prm": settings.replace(" ", "\n")}, rng)
    with contextlib.suppress(Understood), dry_run(True):
        bs.run_satscan("s.prm")


def neighbours(rng):
    name, text = rng.choice(
        [
            ("w.gal", "4\n0 2\n1 2\n1 1\n0\n2 1\n0\n3 0\n\n"),
            ("w.gwt", "0 4 m id\n0 1 1\n1 0 1\n"),
            ("w.graph", "4\n1 2 2 3\n2 1 1\n3 1 1\n4 0\n"),
            ("w.mtr", "0 1 2\n1 0\n2 0\n3\n"),
            ("w.csv", "a,b\n0,1\n2,0\n"),
        ]
    )
    written({name: text}, rng)
    neighbour_pairs(SITES, name, Notes())


def _with_a_wrong_value(tree, rng):
    while True:
        key = rng.choice(list(tree) if isinstance(tree, dict) else range(len(tree)))
        if not (isinstance(tree[key], dict | list) and tree[key]) or rng.random() < 0.1:
            tree[key] = rng.choice(VALUES)
            return
        tree = tree[key]


def saved(rng):
    with zipfile.ZipFile(rng.choice(sorted(SAVED.glob("*/*.bayescan")))) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    name = rng.choice(list(parts)) if rng.random() < 0.4 else "bayescan.json"
    if name.endswith(".json"):
        _with_a_wrong_value(tree := json.loads(parts[name]), rng)
        parts[name] = json.dumps(tree).encode()
    else:
        parts[name] = rng.choice(
            [damaged(parts[name][:200], rng) + parts[name][200:], parts[rng.choice(list(parts))]]
        )
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        for item in parts.items():
            archive.writestr(*item)
    Path("r.bayescan").write_bytes(packed.getvalue())
    bs.load("r.bayescan").to_dict()


READERS = {
    f.__name__: f for f in (delimited, dates, numbers, satscan, parameters, neighbours, saved)
}


def attempt(reader, seed):
    """Whether the input was read. Any error but an InputError escapes."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            READERS[reader](random.Random(seed))
        except bs.InputError:
            return False
    return True


class TooSlow(BaseException):
    pass


def _give_up(*_):
    raise TooSlow


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("readers", nargs="*", help=", ".join(READERS))
    parser.add_argument("--seconds", type=float, default=120, help="of CPU, for each reader")
    parser.add_argument("--seed", type=int, default=1000)
    arguments, faults = parser.parse_args(), set()
    resource.setrlimit(resource.RLIMIT_DATA, (3 * 2**30,) * 2)
    signal.signal(signal.SIGPROF, _give_up)
    faulthandler.enable()
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for reader in arguments.readers or READERS:
            end, n_read = time.process_time() + arguments.seconds, 0
            for seed in itertools.takewhile(
                lambda _, end=end: time.process_time() < end, itertools.count(arguments.seed)
            ):
                signal.setitimer(signal.ITIMER_PROF, 20)
                try:
                    n_read += attempt(reader, seed)
                except (Exception, TooSlow) as error:
                    ours = [
                        f
                        for f in traceback.extract_tb(error.__traceback__)
                        if "bayescan" in f.filename
                    ]
                    if (
                        where := f"{Path(ours[-1].filename).name}:{ours[-1].lineno}" if ours else ""
                    ) not in faults:
                        faults.add(where)
                        print(reader, seed, where, repr(error)[:200], flush=True)
            print(f"{reader}: {seed - arguments.seed + 1:,} inputs, {n_read:,} read", flush=True)
    sys.exit(bool(faults))


if __name__ == "__main__":
    main()
