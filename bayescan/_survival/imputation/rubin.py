"""Pooling the posteriors of several imputations, so that they have the moments of Rubin's rules."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bayescan._common.arrays import Array
from bayescan._survival.model.posterior import Posterior
from bayescan._survival.sampling import arviz_versions


def pooled_posterior(
    parts: Sequence[Posterior], effects: Sequence[str], n_events: int
) -> Posterior:
    """All the parts' draws, with the parts' means of the `effects` moved slightly apart.

    A mixture has the variance W + (1 − 1/m) B, where Rubin's rules ask for W + (1 + 1/m) B.
    """
    count = len(parts)
    stretch = math.sqrt((count + 1) / (count - 1))
    first = parts[0]
    shuffle = np.random.default_rng(0).permutation(count * first.draws["sigma2"].shape[1])

    def joined(arrays: Sequence[Array]) -> Array:
        return np.concatenate(arrays, axis=1)[:, shuffle]

    draws = {}
    for name in first.draws:
        means = np.array([part.mean(name) for part in parts])
        shifts = (means - means.mean(axis=0)) * (stretch - 1 if name in effects else 0)
        draws[name] = joined(
            [p.draws[name] + shift for p, shift in zip(parts, shifts, strict=True)]
        )
    return replace(
        first,
        draws=draws,
        rho=float(np.mean([part.rho for part in parts])),
        sigma2=float(np.mean([part.sigma2 for part in parts])),
        log_evidence=float(np.mean([part.log_evidence for part in parts])),
        sample_stats={n: joined([p.sample_stats[n] for p in parts]) for n in first.sample_stats},
        diagnostics=_diagnostics(parts),
        missing_information=missing_information(
            np.array([part.mean("coefficient") for part in parts]),
            np.array([part.flat("coefficient").var(axis=0) for part in parts]),
            n_events,
        ),
    )


def missing_information(means: Array, variances: Array, n_events: int) -> Array:
    """Its fraction, with Barnard and Rubin's (1999) degrees of freedom. Rows are imputations."""
    count, n_coefficients = means.shape
    between = (1 + 1 / count) * means.var(axis=0, ddof=1)
    share = between / (between + variances.mean(axis=0))
    complete = max(n_events - n_coefficients, 1)
    observed = (complete + 1) / (complete + 3) * complete * (1 - share)
    degrees_of_freedom = observed / (observed * share**2 / (count - 1) + 1)
    return share + (1 - share) * 2 / (degrees_of_freedom + 3)


def _diagnostics(parts: Sequence[Posterior]) -> dict[str, float]:
    """Imputations differ by design, so their chains are judged about their own means."""
    if not parts[0].diagnostics:
        return {}
    standardised = {
        name: np.concatenate(
            [(p.draws[name] - p.mean(name)) / (p.flat(name).std(axis=0) + 1e-300) for p in parts]
        )
        for name in parts[0].draws
    }
    r_hat, effective = arviz_versions.worst_diagnostics(standardised)
    totals = {name: sum(part.diagnostics[name] for part in parts) for name in parts[0].diagnostics}
    return totals | {"max_r_hat": r_hat, "min_ess": effective}
