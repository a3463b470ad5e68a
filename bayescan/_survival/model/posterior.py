"""A posterior as draws, whichever engine made it."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from bayescan._common.arrays import Array


@dataclass(frozen=True, eq=False)
class Posterior:
    """Draws of shape (chain, draw, ...).

    Coefficients are on the user's scale. The baseline is per unit of the user's time, for a
    patient with average covariates. `rho` and `sigma2` are the frailties' posterior means. Under
    H1, `window` has the cluster's sites. Where imputations were pooled, `missing_information` has
    its fraction for each coefficient.
    """

    engine: str
    draws: dict[str, Array]
    rho: float
    sigma2: float
    log_evidence: float
    window: Array | None = None
    sample_stats: dict[str, Array] = field(default_factory=dict)
    diagnostics: dict[str, float] = field(default_factory=dict)
    missing_information: Array | None = None

    @cached_property
    def flattened(self) -> dict[str, Array]:
        """The draws of all chains, one after the other."""
        return {
            name: draws.reshape(draws.shape[0] * draws.shape[1], *draws.shape[2:])
            for name, draws in self.draws.items()
        }

    def flat(self, name: str) -> Array:
        return self.flattened[name]

    def mean(self, name: str) -> Array:
        return self.flat(name).mean(axis=0)

    @property
    def n_draws(self) -> int:
        return self.draws["sigma2"].size

    def thinned(self, most: int) -> dict[str, Array]:
        """At most so many of the flattened draws, evenly spaced."""
        step = -(-self.n_draws // most)
        return {name: draws[::step] for name, draws in self.flattened.items()}

    def with_draws(self, **flat: Array) -> Posterior:
        """With other draws of some variables, which are given flattened."""
        shape = self.draws["sigma2"].shape
        shaped = {name: draws.reshape(*shape, *draws.shape[1:]) for name, draws in flat.items()}
        return replace(self, draws=self.draws | shaped)

    def baseline_slopes(self) -> Array:
        """How the log baseline moves with each coefficient, of shape (coefficients, intervals)."""
        deviations = self.flat("coefficient") - self.mean("coefficient")
        sd = deviations.std(axis=0) + 1e-300
        return np.linalg.lstsq(deviations / sd, self.flat("log_baseline"))[0] / sd[:, None]
