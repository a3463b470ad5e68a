"""All that users read off a saved result, as plain values.

`python -m tests.released.readings FOLDER` saves the kinds that the folder lacks, and records the
readings of every file in it.
"""

import contextlib
import gzip
import json
import sys
import warnings
from pathlib import Path

import pandas as pd

import bayescan as bs
from tests.results import kinds


def plain(table):
    table = pd.DataFrame(table).drop(columns="geometry", errors="ignore").reset_index()
    text = table.rename(columns=str).to_json(
        orient="records", double_precision=12, date_format="iso"
    )
    return json.loads(text)


def of_fit(fit):
    if isinstance(fit, bs.RiskFit):
        return {"relative_risks": plain(fit.relative_risks), "rho": fit.rho, "sigma2": fit.sigma2}
    names = ("frailties", "coefficients", "hazard_ratios", "parameters", "baseline_hazard")
    found = {name: plain(getattr(fit, name)) for name in names}
    new = kinds.patients().iloc[[0, 70]].assign(age=60, hospital=kinds.AWKWARD[1])
    times = [0, fit.baseline_hazard["end"].median()]
    formula = kinds.MODEL["formula"] if "np.exp(z)" in fit.coefficients.index else None
    found["predictions"] = plain(fit.predict_survival(new, times, formula=formula))
    # A registry model refuses this. What a record has and a reading lacks still fails.
    with contextlib.suppress(bs.InputError):
        found["predictive"] = plain(fit.posterior_predictive(5).iloc[::20])
    found["terms"] = plain(fit.terms)
    found["log_likelihood"] = float(fit.idata.log_likelihood["survival"].mean())
    if len(fit.coefficients):
        with contextlib.suppress(bs.InputError):
            found["proportional_hazards"] = plain(fit.check_proportional_hazards())
    return found


def of_scan(result):
    found = {
        "filter": plain(result.filter(max_sites=2).clusters),
        "describe": plain(result.describe().iloc[:, :3]),
        "null_distribution": result.null_distribution.tolist(),
        "n_windows": result.n_windows,
        "n_components": result.n_components,
    }
    if result.method in ("dffss", "mrbfss"):
        found["time_profile"] = plain(result.time_profile())
    return found | ({"fit": of_fit(result.fit)} if result.fit else {})


def readings(result):
    found = {"json": result.to_dict(), "sites": plain(result.to_geodataframe())}
    if isinstance(result, bs.FrailtyComparison):
        return found | {name: of_scan(each) for name, each in result.results.items()}
    if isinstance(result, bs.TransitionScans):
        return found | {" -> ".join(pair): of_scan(each) for pair, each in result.items()}
    return found | (of_fit(result) if isinstance(result, bs.FrailtyFit) else of_scan(result))


def opened(path):
    return bs.load(path, method=kinds.OWN_CODE.get(path.stem))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    folder = Path(sys.argv[1])
    folder.mkdir(exist_ok=True)
    for kind, make in (kinds.MAKERS | kinds.SAVED_ONLY).items():
        if not (folder / f"{kind}.bayescan").exists():
            make().save(folder / f"{kind}.bayescan")
    found = {path.stem: readings(opened(path)) for path in sorted(folder.glob("*.bayescan"))}
    (folder / "readings.json.gz").write_bytes(gzip.compress(json.dumps(found).encode(), mtime=0))
