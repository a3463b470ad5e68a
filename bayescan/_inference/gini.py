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
    """Of the Lorenz curve of cases on expected cases, over some clusters and the rest."""
    cases, means = (np.append(each, n_cases - sum(each)) / n_cases for each in (observed, expected))
    order = np.argsort(ratio(cases, means))
    return abs(float(1 - means[order] @ (2 * np.cumsum(cases[order]) - cases[order])))


def by_gini(
    findings: Findings,
    within: Callable[[Limits], Findings],
    shares: Sequence[float] = SHARES,
    level: float | None = None,
) -> Findings:
    """The findings `within` the limit whose significant clusters make the map most unequal."""
    widest, tried = findings.settings.windows._limits.max_share or 1, {}
    for share in sorted({*(share for share in shares if share < widest), widest}):
        try:
            tried[share] = within(Limits(max_share=share))
        except InputError:  # The limit leaves no window.
            continue
    table = np.column_stack([list(tried), np.zeros(len(tried))])
    for row, each in zip(table, tried.values(), strict=True):
        found = [
            c.columns
            for c in each.clusters
            if c.test["p_value"] <= (level or findings.settings.alpha)
        ]
        observed, expected = (
            [columns[name] for columns in found] for name in ("observed", "expected")
        )
        row[1] = gini_coefficient(observed, expected, cast(float, findings.study.n_cases))
    share = table[table[:, 1].round(12).argmax() if table[:, 1].max() > 1e-12 else -1, 0]
    chosen = tried[share]
    chosen.notes.add(
        f"The Gini coefficient is largest, at {table[:, 1].max():.3f}, for clusters of at "
        f"most {100 * share:g}% of the map's people or expected cases."
    )
    return replace(chosen, gini=table)
