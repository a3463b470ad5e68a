"""Gini's choice of the size of the clusters to report."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from bayescan._common.arrays import ratio
from bayescan._common.errors import InputError
from bayescan._inference.findings import Findings
from bayescan._space.windows.limits import Limits

SHARES = tuple(percent / 100 for percent in (1, 2, 3, 4, 5, 6, 8, 10, 12, 15, 20, 25, 30, 40, 50))


def gini_coefficient(observed: Sequence[float], expected: Sequence[float], n_cases: float) -> float:
    """Of the Lorenz curve of cases on expected cases, over some clusters and the rest.

    With shares x of the expected and y of the observed cases, in order of y / x, the area under
    the curve is half the sum of x (2 cumsum(y) - y). The coefficient is 1 less twice that area.
    """
    observed_shares = np.append(observed, n_cases - sum(observed)) / n_cases
    expected_shares = np.append(expected, n_cases - sum(expected)) / n_cases
    order = np.argsort(ratio(observed_shares, expected_shares))
    heights = 2 * np.cumsum(observed_shares[order]) - observed_shares[order]
    return abs(float(1 - expected_shares[order] @ heights))


def _coefficient_of(findings: Findings, level: float) -> float:
    found = [cluster.columns for cluster in findings.clusters if cluster.test["p_value"] <= level]
    observed = [columns["observed"] for columns in found]
    expected = [columns["expected"] for columns in found]
    return gini_coefficient(observed, expected, cast(float, findings.study.n_cases))


def by_gini(
    findings: Findings,
    within: Callable[[Limits], Findings],
    shares: Sequence[float] = SHARES,
    level: float | None = None,
) -> Findings:
    """The findings `within` the limit whose significant clusters make the map most unequal."""
    widest = findings.settings.windows._limits.max_share or 1
    tried = {}
    for share in sorted({*(share for share in shares if share < widest), widest}):
        try:
            tried[share] = within(Limits(max_share=share))
        except InputError:  # The limit leaves no window.
            continue
    level = level or findings.settings.alpha
    coefficients = np.array([_coefficient_of(each, level) for each in tried.values()])
    table = np.column_stack([list(tried), coefficients])
    best = coefficients.round(12).argmax() if coefficients.max() > 1e-12 else -1
    share = table[best, 0]
    chosen = tried[share]
    chosen.notes.add(
        f"The Gini coefficient is largest, at {coefficients.max():.3f}, for clusters of at "
        f"most {100 * share:g}% of the map's people or expected cases."
    )
    return replace(chosen, gini=table)
