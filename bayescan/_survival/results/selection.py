"""The choice between H0 and H1, as users read it."""

import math
from dataclasses import dataclass
from typing import Any

import pandas as pd


@dataclass(frozen=True, eq=False)
class Selection:
    """The choice between the frailty models without a cluster (H0) and with one (H1).

    Attributes
    ----------
    hypothesis : {"H0", "H1"}
    log_bayes_factor : float
        Of the best window against H0.
    sites : list
        That window's sites.
    table : DataFrame
        The windows fitted in full, best first: ``sites``, ``n_sites``, ``log_bayes_factor``, and
        ``screened``, the fast approximation of it.
    log_bayes_factor_any : float
        Of a cluster somewhere against none, with the search paid for, under the background and
        the priors of the calibrated test. NaN in a result that was saved without it.
    """

    hypothesis: str
    log_bayes_factor: float
    sites: list[Any]
    table: pd.DataFrame
    log_bayes_factor_any: float = math.nan
