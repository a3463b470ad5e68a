"""Format 2, which never changes."""

from typing import Any

from bayescan._formats import format1
from bayescan._formats.schema import Schema

VERSION = 2
_ONE = format1.SCHEMA


def _like(tag: str, *gone: str, **new: Any) -> dict[str, Any]:
    return {name: kind for name, kind in _ONE[tag].items() if name not in gone} | new


_AS_BEFORE = (
    "scan", "comparison", "notes", "limits", "windows", "gaussian_study", "structure",
    "sampling", "candidate",
)  # fmt: skip
SCHEMA: Schema = {tag: _ONE[tag] for tag in _AS_BEFORE} | {
    "fit": _like("fit", "study", model="@frailty_model"),
    "findings": _like(
        "findings",
        "study",
        fit="@cell_fit|classical_fit|count_fit|frailty_fit|gaussian_fit|value_fit",
        membership="f[sites]?",
        log_bayes_factor_any="float",
        gini="f[_,two]?",
    ),
    "window": _like("window", span="list:int?"),
    "settings": _like("settings", calibrate="bool"),
    "cluster": _like("cluster", significant="bool", verdict="str?", round="int"),
    "sites": _like("sites", names="index[sites]?"),
    "statistic": _like("statistic", chosen="map:any"),
    "count_study": _like("count_study"),
    "count_fit": {"study": "@count_study", "field": "@count_field?"},
    "count_field": {
        "structure": "@structure",
        "background": "@background",
        "linearised": "@linearised",
        "means": "f[occupied]",
        "risks": "f[sites,_]",
        "sigma2": "float",
        "rho": "float",
    },
    "cell_study": {
        "sites": "@sites",
        "statistic": "@statistic",
        "cases": "f[layers,sites,periods]",
        "sizes": "f[layers,sites,periods]",
        "people": "f[sites]",
        "labels": "list:str",
        "edges": "i[_]?",
        "formula": "str?",
        "adjustments": "list:str",
        "fixed": "str",
        "individuals": "i[_,_]?",
        "combination": "str",
        "least_cases": "list:float",
        "is_satscan": "bool",
    },
    "cell_fit": {"study": "@cell_study", "n_earlier": "int"},
    "value_study": _like("value_study"),
    "value_fit": {
        "study": "@value_study",
        "structure": "@structure?",
        "background": "@background?",
    },
    "gaussian_fit": {"study": "@gaussian_study"},
    "classical_study": _like("classical_study", "regression", stratum_periods="i[_]?"),
    "classical_fit": _like("regression", study="@classical_study"),
    "cohort": _like(
        "cohort",
        outcome="str",
        subject="i[rows]<rows",
        competing="b[rows]",
        population_hazard="f[rows]",
        population="@population?",
        cuts="f[_]",
    ),
    "population": {
        "rates": "f[groups,_,_]",
        "group": "i[rows]<groups",
        "age": "f[rows]",
        "year": "f[rows]",
        "years_per_unit": "float",
    },
    "design": _like("design", "is_loaded"),
    "priors": _like("priors"),
    "posterior": _like(
        "posterior",
        draws=_ONE["posterior"]["draws"] | {"patient_sd": "f[chains,draws]"},
    ),
    "frailty_study": _like("frailty_study", "posterior", "choice", "is_brief"),
    "frailty_model": {"study": "@frailty_study", "edges": "list:f[_]", "posterior": "@posterior"},
    "frailty_fit": _like("choice", model="@frailty_model", background="@background?"),
    "background": {"fields": "list:@field", "priors": "@priors"},
    "field": {"kind": "str", "parameter": "float", "nugget": "float", "mass": "float"},
    "linearised": _like(
        "linearised",
        "information",
        diagonal="f[occupied]",
        explained="f[occupied,_]",
    ),
}
