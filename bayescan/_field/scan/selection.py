"""Finding the window with the largest Bayes factor: screen all, then fit the leaders in full."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from bayescan._common.arrays import Array
from bayescan._common.errors import FitWarning, Notes
from bayescan._common.progress import Progress
from bayescan._engine.clusters import leading_windows
from bayescan._engine.replicates import Resources
from bayescan._engine.scanner import Scanner
from bayescan._field.laplace.integration import LaplaceFit, fit_laplace, log_evidence_near
from bayescan._field.laplace.latent import Latent
from bayescan._field.laplace.linearised import Linearised
from bayescan._field.priors import Priors, with_frailty_law
from bayescan._field.scan.dense_factors import DenseFactors, nodes_around
from bayescan._field.scan.sparse_factors import SparseFactors, SparseField
from bayescan._field.terms.basic import ClusterEffect
from bayescan._field.terms.fields import Field
from bayescan._field.terms.term import SiteTerm
from bayescan._space.windows.window_set import Window, WindowSet

_N_LEADERS = 5  # How many of the best windows the table tries to hold.
_MOST_FITS = 200
_MARGIN = 0.75  # How much more than any fitted window the screen may understate another.
_STRONG = 5.0  # From this log Bayes factor on, H0's mode is too far from H1's to screen well.


@dataclass(frozen=True, eq=False)
class Candidate:
    members: Array
    log_bayes_factor: float
    screened: float


def _priors_of(field: Field, priors: Priors) -> Priors:
    """The priors, with the law of this field's scale in the place of the frailties'."""
    scale = field.hyperparameters[0]
    return with_frailty_law(priors, scale.kind, scale.law)


def model_factors(data: Linearised, field: Field, priors: Priors) -> DenseFactors:
    """The Bayes factors under the fitted model's own field and priors."""
    priors = _priors_of(field, priors)
    if field.fixed_rho is not None:
        return DenseFactors(data, [(field.root(field.fixed_rho, data.occupied), 0.0)], priors)
    centre, sd = data.logit_rho
    logits = nodes_around(
        centre, 1.3 * max(sd, 0.05), 1.8, min(-2.5, centre - 1), max(2.5, centre + 1)
    )
    rhos = expit(logits)
    widths = np.gradient(logits) * rhos * (1 - rhos)
    log_masses = field.hyperparameters[1].law.log_density_of_number(rhos) + np.log(widths)
    roots = (field.root(rho, data.occupied) for rho in rhos)
    return DenseFactors(data, zip(roots, log_masses, strict=True), priors)


class WindowSearch:
    """The choice of a window for a cluster's effect on one `term` of a model, whose fit is `null`.

    A normal approximation screens all windows. They are then fitted in its order, until no other
    can plausibly win.
    """

    def __init__(self, null: LaplaceFit, term: SiteTerm, priors: Priors) -> None:
        self._null = null
        self._term = term
        self._priors = priors
        self._fitted: dict[bytes, Candidate] = {}
        self._best = null
        self._best_value = -math.inf
        self._best_window: Window | None = None

    def model_with(self, members: Array) -> Latent:
        """H1, for a window of these sites."""
        return self._null.latent.with_term(ClusterEffect(self._term, members, self._priors))

    def screen(
        self, fit: LaplaceFit, windows: WindowSet, direction: int, data: Linearised | None = None
    ) -> Scanner:
        """Approximate Bayes factors around a fit, or for other `data` near it.

        On a large map they are those of a Leroux field, at the fit's peak alone.
        """
        field = self._term.prior
        data = data or Linearised.around(fit, self._term)
        if not field.structure.is_large:
            return Scanner(model_factors(data, field, self._priors).problem(direction), windows)
        values = fit.latent.hyper_at(fit.peak.point)[self._term]
        sparse = SparseField.leroux(field.structure, field.rho_of(values), data.occupied)
        priors = _priors_of(field, self._priors)
        factors = SparseFactors(data, [sparse], priors, 2 * math.log(values[0]))
        return Scanner(factors.problem(direction), windows)

    def run(
        self,
        windows: WindowSet,
        direction: int,
        resources: Resources,
        notes: Notes,
        least: float = -math.inf,
    ) -> tuple[list[Candidate], LaplaceFit]:
        """The windows that were fitted, best first, and the best one's fit.

        Windows whose log Bayes factor cannot reach `least` are not fitted.
        """
        n_threads = resources.n_threads
        with Progress("Bayes factors", None, resources.progress) as self._bar:
            scanner = self.screen(self._null, windows, direction)
            is_complete = self._descend(scanner, 0.0, least, n_threads, stops_if_strong=True)
            if self._best_window is not None and self._best_value > _STRONG:
                closer = self.screen(self._best, windows, direction)
                shift = self._best_value - closer.value(self._best_window)
                is_complete = self._descend(closer, shift, least, n_threads, stops_if_strong=False)
        if not is_complete:
            notes.warn(
                f"More than {_MOST_FITS} windows have nearly the same Bayes factor. The best of "
                f"the leading {_MOST_FITS} was kept.",
                FitWarning,
            )
        ranked = sorted(self._fitted.values(), key=lambda candidate: -candidate.log_bayes_factor)
        if ranked and ranked[0].log_bayes_factor > self._best_value:
            return ranked, fit_laplace(self.model_with(ranked[0].members), self._best)
        return ranked, self._best

    def _descend(
        self, scanner: Scanner, shift: float, least: float, n_threads: int, *, stops_if_strong: bool
    ) -> bool:
        """Fit down the screen's list until no other window can plausibly win; say if that came."""
        understated = 0.0
        n_leaders = _N_LEADERS if np.isinf(least) else 1
        for rank, (value, window) in enumerate(leading_windows(scanner, _MOST_FITS + 1, n_threads)):
            screened = value + shift
            reach = screened + understated + _MARGIN
            if reach < max(self._value_at(n_leaders), least):
                return True
            if rank >= 8 * n_leaders and reach < self._value_at(1):
                return True
            if rank == _MOST_FITS:
                return False
            understated = max(understated, self._log_bayes_factor(window, screened) - screened)
            if stops_if_strong and self._best_value > _STRONG:
                return True
        return True

    def _value_at(self, rank: int) -> float:
        values = sorted(candidate.log_bayes_factor for candidate in self._fitted.values())
        return values[-rank] if len(values) >= rank else -math.inf

    def _log_bayes_factor(self, window: Window, screened: float) -> float:
        key = window.members.tobytes()
        if key in self._fitted:
            return self._fitted[key].log_bayes_factor
        null = self._null
        latent = self.model_with(window.members)
        if self._best is not null and null.is_dear:
            value = log_evidence_near(latent, self._best) - null.log_evidence
        else:
            fit = fit_laplace(latent, self._best if self._best_value > _STRONG else null)
            value = fit.log_evidence - null.log_evidence
            if value > self._best_value:
                self._best = fit
                self._best_value = value
                self._best_window = window
        self._fitted[key] = Candidate(window.members, value, screened)
        self._bar.update(len(self._fitted))
        return value
