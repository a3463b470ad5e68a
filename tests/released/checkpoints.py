"""Power studies with checkpoints. `python -m tests.released.checkpoints FOLDER` saves them."""

import json
import sys
from pathlib import Path

import bayescan as bs

STUDIES = {
    "counts": {"methods": ["poisson"], "windows": bs.Elliptic(ratios=[2], n_angles=[3])},
    "curves": {
        "methods": {"a": bs.statistics.HFSS(2), "b": "dffss"},
        "windows": bs.Flexible(4),
        "scenarios": {"effect": [0, 3], "n_times": 8},
    },
    "survival": {
        "methods": {"a": {"method": "leroux", "priors": bs.Priors(rho=(2, 1))}, "b": "logrank"},
        "windows": bs.Circular(max_sites=5),
        "scenarios": {"effect": 1, "n_patients": 200},
    },
}


def study(name, checkpoint):
    shared = {"cluster": [0, 1, 4], "n_datasets": 6, "n_replicates": 39, "rng": 1, "n_jobs": 1}
    return bs.power_study(
        bs.simulate.grid(4, 4), name, checkpoint=checkpoint, **shared, **STUDIES[name]
    )


def rows(result):
    return json.loads(result.table.to_json(orient="records"))


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    folder.mkdir(exist_ok=True)
    tables = {name: rows(study(name, folder / f"{name}.sqlite")) for name in STUDIES}
    (folder / "tables.json").write_text(json.dumps(tables))
