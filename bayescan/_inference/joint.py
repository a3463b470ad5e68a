"""The calibrated test in steps: each cluster that stands out joins the model for the next step.

A step has its own background, fitted to what the earlier clusters leave, and its own replicates.
The steps end with the first whose best window does not stand out. A p-value is never below those of
the steps before it, so the chance of any false cluster stays at the level of one test.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, cast

import numpy as np

from bayescan._common.arrays import Array
from bayescan._common.errors import InputError
from bayescan._common.threads import stream
from bayescan._engine.centres import search_of
from bayescan._engine.replicates import null_distribution
from bayescan._inference.findings import STANDS_OUT, Cluster
from bayescan._inference.p_values import least_significant, p_value
from bayescan._inference.rounds import Round, calibrated_null
from bayescan._space.windows.window_set import Window, WindowSet

if TYPE_CHECKING:
    from bayescan._field.scan.anywhere import SummingScanner
    from bayescan._field.scan.window_posterior import WindowPosterior

MOST_STANDING = 20
_KEPT_MODELS = 2  # Each holds a number for every window and grid point.
# Parts of a round's random numbers. The tests have 0 and 1, and the sampler 2 and 3.
_FLAT = 4
_VARIATION = 5
_PLANTING = 6


def overlap(first: Window, second: Window) -> bool:
    return bool(np.isin(first.members, second.members).any())


@dataclass(frozen=True)
class _Model:
    scanner: SummingScanner
    posterior: WindowPosterior | None


@dataclass(eq=False)
class JointTest:
    """Step j has the first j of the `standing` clusters in its model, and the null `nulls[j]`."""

    round_: Round
    standing: list[Cluster]
    nulls: list[Array]
    _models: dict[tuple[int, ...], _Model] = field(default_factory=dict)

    @property
    def first(self) -> SummingScanner:
        return cast("SummingScanner", self.round_.scanners[1])

    def _model(self, given: tuple[int, ...]) -> _Model:
        """With some of the standing clusters in it, by their numbers from 0."""
        if not given:
            return _Model(self.first, self.round_.posterior)
        if given not in self._models:
            if len(self._models) == _KEPT_MODELS:
                del self._models[next(iter(self._models))]
            scanner = self.first.given([self.standing[number].window.members for number in given])
            self._models[given] = _Model(scanner, self.round_.fit.window_posterior(scanner))
        return self._models[given]

    def scanner(self, step: int) -> SummingScanner:
        return self._model(tuple(range(step))).scanner

    def posterior(self, window: Window) -> WindowPosterior | None:
        """Under the model with every standing cluster that lies apart from the window."""
        if self.round_.posterior is None:
            return None
        numbered = enumerate(self.standing)
        given = tuple(number for number, other in numbered if not overlap(window, other.window))
        return self._model(given).posterior

    def step_of(self, window: Window) -> int:
        """The last step whose clusters leave the window alone."""
        for step, cluster in enumerate(self.standing[: len(self.nulls) - 1]):
            if overlap(window, cluster.window):
                return step
        return len(self.nulls) - 1

    def test(self, window: Window) -> dict[str, float]:
        step = self.step_of(window)
        own = p_value(self.scanner(step).value(window), self.nulls[step])
        earlier = [cluster.test["p_calibrated"] for cluster in self.standing[:step]]
        return self.round_.test(window) | {"p_calibrated": max([own, *earlier])}

    def run(self) -> Window | None:
        """Take the steps. Return the best window of the last, unless that stands out too."""
        round_ = self.round_
        settings = round_.settings
        while len(self.standing) < (settings.max_clusters or MOST_STANDING):
            step = len(self.standing)
            try:
                scanner = self.scanner(step)
            except InputError:  # The clusters leave too few sites, or nothing to explain.
                return None
            best = search_of(scanner, round_.resources, settings.secondary).next()
            if best is None:
                return None
            if step:
                key = self._key(step)
                self.nulls.append(calibrated_null(scanner, settings, key, round_.resources))
            window = best[1]
            test = self.test(window)
            if not round_.is_significant(test):
                return window
            self.standing.append(Cluster(window, test, {}, True, STANDS_OUT))
        return None

    def leaders_among(self, windows: WindowSet) -> list[Window]:
        """Of fewer windows: each step's best, and its further disjoint ones that may stand out."""
        settings = self.round_.settings
        found = []
        for step, null in enumerate(self.nulls):
            scanner = self.scanner(step).on(windows)
            searcher = search_of(scanner, self.round_.resources, settings.secondary)
            least = -math.inf
            while best := searcher.next(least):
                found.append(best[1])
                least = least_significant(null, settings.alpha)
        return found

    def _stream(self, part: int) -> np.random.Generator:
        return stream(self.round_.settings.seed, self.round_.number, part)

    def variation(self) -> dict[str, float]:
        from bayescan._field.scan.flat import variation_of

        return variation_of(self.first.factors, self._stream(_VARIATION))

    def p_flat(self) -> float:
        """The p-value for a cluster anywhere, if the map is taken to be flat otherwise."""
        from bayescan._field.scan.flat import FlatFactors

        round_ = self.round_
        scanner = self.first.with_factors(FlatFactors(self.first.factors))
        key = round_.settings.seed, round_.number, _FLAT
        null = calibrated_null(scanner, round_.settings, key, round_.resources)
        return p_value(scanner.log_factors.max(), null)

    def _key(self, step: int) -> tuple[int, ...]:
        first = self.round_.settings.seed, self.round_.number, 1
        return (*first, step) if step else first

    def _critical_value(self, step: int) -> float:
        """Replicates that stopped early are drawn further, if too few would lie beyond it."""
        settings = self.round_.settings
        null = self.nulls[step]
        n_needed = min(math.ceil(2 / settings.alpha), settings.n_replicates)
        if len(null) < n_needed:
            resources = self.round_.resources
            null = null_distribution(self.scanner(step), n_needed, self._key(step), resources)
        if len(null) == settings.n_replicates:
            return least_significant(null, settings.alpha)
        return float(np.quantile(null[np.isfinite(null)], 1 - settings.alpha, method="weibull"))

    def detectable_ratio(self, window: Window) -> float:
        """The ratio at which a cluster there would stand out four times in five."""
        from bayescan._field.scan.detectable import detectable_effect

        settings = self.round_.settings
        step = self.step_of(window)
        critical = self._critical_value(step)
        if not math.isfinite(critical):
            return math.nan
        scanner = self.scanner(step)
        inside = np.isin(scanner.windows.occupied, window.members)
        effect = detectable_effect(scanner, inside, critical, self._stream(_PLANTING))
        with np.errstate(over="ignore"):
            return float(np.exp((settings.sign or 1) * effect))
