"""Scans that judge each curve as a whole.

PFSS follows Frévent (2022), and NPFSS follows Smida, Cucala, Gannoun and Durif (2022).
"""

import numpy as np

from bayescan._common.arrays import Array, merge_close
from bayescan.statistics._base import Observations, Statistic
from bayescan.statistics._screens import between_scatter, unexplained
from bayescan.statistics._transforms import centred, mean_signs, scaled_ranks
from bayescan.statistics._values import root_scatter, squared


def weighted_curves(data: Observations) -> Array:
    """Centred curves of shape (n, p, times), whose plain sum of squares is their integral."""
    return centred(data.cube) * np.sqrt(data.time_weights)


def f_ratio(sums: Array, size: float, total: float, constants: Array) -> float:
    """(n − 2) ‖d‖² / (1 − ‖d‖²), for features whose total sum of squares is 1."""
    share = between_scatter(sums, size, total)
    return (total - 2) * min(share, 1.0) / unexplained(share)


def f_share(best: float, total: float, constants: Array) -> float:
    """The ‖d‖² at which `f_ratio` reaches `best`."""
    return best / (best + total - 2)


class PFSS(Statistic):
    """The F statistic of a functional analysis of variance."""

    title = "parametric functional scan"
    shapes = ("functional",)
    index = staticmethod(f_ratio)
    threshold = staticmethod(f_share)
    _sources = ("functional",)

    def features(self, data: Observations) -> Array:
        curves = weighted_curves(data)
        return curves / np.linalg.norm(curves)


class NPFSS(Statistic):
    """The Wilcoxon-Mann-Whitney statistic for curves of one or several variables."""

    title = "nonparametric functional scan"
    shapes = ("functional", "multivariate functional")
    rank_based = True
    index = staticmethod(root_scatter)
    threshold = staticmethod(squared)
    _sources = ("wilcoxon",)

    def features(self, data: Observations) -> Array:
        return mean_signs(weighted_curves(data).reshape(len(data.values), -1))


class MBUSS(Statistic):
    """The rank scan of each curve's mean."""

    title = "mean-based rank scan of curves"
    shapes = ("functional",)
    directed = True
    rank_based = True
    index = staticmethod(root_scatter)
    threshold = staticmethod(squared)
    _sources = ("wilcoxon",)

    def features(self, data: Observations) -> Array:
        means = centred(data.values) @ data.time_weights / len(data.time_weights)
        return scaled_ranks(merge_close(means, _rounding(data))[:, None])


class DBUSS(Statistic):
    """The rank scan of each curve's mean squared deviation from the mean curve."""

    title = "deviation-based rank scan of curves"
    shapes = ("functional",)
    directed = True
    rank_based = True
    index = staticmethod(root_scatter)
    threshold = staticmethod(squared)
    _sources = ("wilcoxon",)

    def features(self, data: Observations) -> Array:
        deviations = np.sqrt((weighted_curves(data) ** 2).mean(axis=(1, 2)))
        return scaled_ranks(merge_close(deviations, _rounding(data))[:, None])


def _rounding(data: Observations) -> float:
    """How far apart rounding can put two means that are equal on paper."""
    return 16 * float(np.spacing(np.abs(data.values).max()))
