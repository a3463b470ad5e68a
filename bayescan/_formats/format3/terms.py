"""What format 3 changes in the records of models of terms."""

import numpy as np
import pandas as pd

from bayescan._formats.archive import Record
from bayescan._formats.format3.changes import Added, Changes


def _n_rows(cohort: Record) -> int:
    return len(cohort["site"])


CHANGES = Changes(
    records={
        "formula_term": {
            "kind": "str",
            "name": "str",
            "argument": "str",
            "by": "list:str",
            "options": "map:int",
            "columns": "list:int",
        },
        "imputations": {
            "place": "i[rows]",
            "matrices": "f[_,_,_]",
            "is_imputed": "b[_,_]",
        },
        "law": {
            "text": "str",
            "lower": "float",
            "upper": "float",
            "first": "float",
            "last": "float",
            "log_densities": "f[_]",
        },
    },
    added={
        "design": {
            "covariate_formula": Added("str?", lambda design: design["formula"]),
            "written": Added("list:@formula_term", lambda design: []),
            "groups": Added("table[rows]", lambda design: design["covariates"].iloc[:, :0]),
            "imputations": Added("@imputations?"),
        },
        "cohort": {
            "weight": Added("f[rows]", lambda cohort: np.ones(_n_rows(cohort))),
            # Older files did not keep the user's order of rows, or their labels.
            "source": Added("i[rows]", lambda cohort: cohort["subject"]),
            "labels": Added("index[rows]", lambda cohort: pd.Index(cohort["subject"])),
        },
        "priors": {
            # The baseline's level had a flat prior, which this one equals to ten digits.
            "baseline_variance": Added("float", 1e8),
            "terms": Added("map:list:float", lambda priors: {}),
            # By the name of a prior, or "terms." and a term's: those that are distributions.
            "laws": Added("map:@law", lambda priors: {}),
        },
        "sampling": {"sampler": Added("str", "compiled")},
        "frailty_study": {"scan_term": Added("str", "site")},
        "posterior": {
            "effects": Added("map:f[chains,draws,_]", lambda posterior: {}),
            "scales": Added("map:f[chains,draws]", lambda posterior: {}),
            "missing_information": Added("f[terms]?"),
        },
        "count_rows": {"design": Added("@design?")},
        "count_field": {"priors": Added("@priors?")},
    },
    retyped={
        "priors": dict.fromkeys(["rho", "frailty_precision", "baseline_precision"], "list:float?"),
    },
)
