"""The built-in scan statistics, and what it takes to write your own."""

from bayescan.statistics._base import Observations, Statistic
from bayescan.statistics._categories import Multinomial, Ordinal
from bayescan.statistics._check import CheckReport, check
from bayescan.statistics._counts import Bernoulli, Poisson
from bayescan.statistics._curves import DBUSS, MBUSS, NPFSS, PFSS
from bayescan.statistics._hotelling import HFSS
from bayescan.statistics._manova import MPFSS
from bayescan.statistics._pointwise import DFFSS, MDFFSS, MRBFSS, URBFSS
from bayescan.statistics._registry import names, register
from bayescan.statistics._screens import between_scatter
from bayescan.statistics._values import MG, MNP, UG, UNP, WeightedNormal

__all__ = [
    "DBUSS",
    "DFFSS",
    "HFSS",
    "MBUSS",
    "MDFFSS",
    "MG",
    "MNP",
    "MPFSS",
    "MRBFSS",
    "NPFSS",
    "PFSS",
    "UG",
    "UNP",
    "URBFSS",
    "Bernoulli",
    "CheckReport",
    "Multinomial",
    "Observations",
    "Ordinal",
    "Poisson",
    "Statistic",
    "WeightedNormal",
    "between_scatter",
    "check",
    "names",
    "register",
]
