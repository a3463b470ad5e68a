"""What format 3 changes in the records of counts and of windows over time.

Format 2 had one study and fit for rows at sites, and another for cells. Format 3 has one.
"""

import numpy as np

from bayescan._common.arrays import Array
from bayescan._formats import format2
from bayescan._formats.archive import Record
from bayescan._formats.format3.changes import Added, Changes

_ROWS = {
    name: format2.SCHEMA["count_study"][name]
    for name in ("site", "cases", "population", "exposure", "covariates")
}


def _study_of_rows(old: Record) -> Record:
    def by_site(name: str) -> Array:
        return np.bincount(old["site"], old[name], len(old["sites"]["ids"]))

    fields = {
        "sites": old["sites"],
        "statistic": old["statistic"],
        "cases": by_site("cases").reshape(1, -1, 1),
        "sizes": by_site("exposure").reshape(1, -1, 1),
        "people": by_site("population"),
        "labels": [""],
        "edges": None,
        "formula": old["formula"],
        "adjustments": [],
        "fixed": "total",
        "individuals": None,
        "combination": "multivariate",
        "least_cases": [0, 0],
        "is_satscan": False,
        "rows": Record("count_rows", {name: old[name] for name in _ROWS} | {"design": None}),
    }
    return Record("count_study", fields)


CHANGES = Changes(
    records={
        "count_study": format2.SCHEMA["cell_study"],
        "count_rows": _ROWS,
        "time_background": {
            "is_pooled": "bool",
            "site_cycle": "int",
            "by_period": "bool",
            "scales": "i[drifts]",
            "correlations": "f[drifts]",
            "variances": "f[_,_]",
        },
    },
    added={
        "count_study": {
            "rows": Added("@count_rows?"),
            "risk_limits": Added("list:float", [1.0, 1.0]),
        },
        "settings": {"early_stop": Added("int", 0), "gumbel_use": Added("str", "never")},
        "count_fit": {"n_earlier": Added("int", 0), "background": Added("@time_background?")},
    },
    rewritten={
        "count_study": _study_of_rows,
        "cell_study": lambda old: Record("count_study", old.fields),
        "cell_fit": lambda old: Record("count_fit", old.fields | {"field": None}),
    },
)
