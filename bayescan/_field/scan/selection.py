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
from bayescan._field.algebra.structure import Structure
from bayescan._field.laplace.integration import LaplaceFit, fit_laplace, hyper_at, log_evidence_near
from bayescan._field.laplace.linearised import Linearised
from bayescan._field.priors import Priors, logit_rho_density
from bayescan._field.scan.dense_factors import DenseFactors, nodes_around
from bayescan._field.scan.sparse_factors import SparseFactors, SparseField
from bayescan._space.windows.window_set import Window, WindowSet

_N_LEADERS = 5  # How many of the best windows the table tries to hold.
_MOST_FITS, _MOST_ON_LARGE_MAPS = 200, 20
_MARGIN = 0.75  # How much more than any fitted window the screen may understate another.
_STRONG = 5.0  # From this log Bayes factor on, H0's mode is too far from H1's to screen well.


@dataclass(frozen=True, eq=False)
class Candidate:
    members: Array
    log_bayes_factor: float
    screened: float


def model_factors(data: Linearised, structure: Structure, priors: Priors) -> DenseFactors:
    """The Bayes factors under the fitted model's own fields and priors."""
    if structure.fixed_rho is not None:
        return DenseFactors(
            data, [(structure.root(structure.fixed_rho, data.occupied), 0.0)], priors
        )
    centre, sd = data.logit_rho
    logits = nodes_around(
        centre, 1.3 * max(sd, 0.05), 1.8, min(-2.5, centre - 1), max(2.5, centre + 1)
    )
    masses = logit_rho_density(logits, priors) + np.log(np.gradient(logits))
    roots = (structure.root(expit(x), data.occupied) for x in logits)
    return DenseFactors(data, zip(roots, masses, strict=True), priors)


def bayes_scanner(fit: LaplaceFit, windows: WindowSet, direction: int) -> Scanner:
    """Approximate Bayes factors under a fit's own model; on a large map, at its peak alone."""
    latent, data, point = fit.latent, Linearised.around(fit), fit.peak[0]
    if not latent.structure.is_large:
        return Scanner(
            model_factors(data, latent.structure, latent.priors).problem(direction), windows
        )
    field = SparseField.leroux(latent.structure, hyper_at(latent, point).rho, data.occupied)
    return Scanner(
        SparseFactors(data, [field], latent.priors, point[0]).problem(direction), windows
    )


class _Search:
    def __init__(self, null: LaplaceFit, scanner: Scanner, bar: Progress) -> None:
        self.null, self.scanner, self._bar = null, scanner, bar
        self.fitted: dict[bytes, Candidate] = {}
        self.best, self.best_value = null, -math.inf
        self.best_window: Window | None = None

    def value_at(self, rank: int) -> float:
        values = sorted(candidate.log_bayes_factor for candidate in self.fitted.values())
        return values[-rank] if len(values) >= rank else -math.inf

    def fit(self, window: Window, screened: float) -> float:
        key, null = window.members.tobytes(), self.null
        if key not in self.fitted:
            latent = null.latent.with_window(window.members)
            if self.best is not null and latent.structure.is_large:
                value = log_evidence_near(latent, self.best) - null.log_evidence
            else:
                fit = fit_laplace(latent, self.best if self.best_value > _STRONG else null)
                value = fit.log_evidence - null.log_evidence
                if value > self.best_value:
                    self.best, self.best_value, self.best_window = fit, value, window
            self.fitted[key] = Candidate(window.members, value, screened)
            self._bar.update(len(self.fitted))
        return self.fitted[key].log_bayes_factor

    def finished(self) -> tuple[list[Candidate], LaplaceFit]:
        """The windows, best first, and the best one's full fit."""
        ranked = sorted(self.fitted.values(), key=lambda candidate: -candidate.log_bayes_factor)
        if ranked and ranked[0].log_bayes_factor > self.best_value:
            return ranked, fit_laplace(self.null.latent.with_window(ranked[0].members), self.best)
        return ranked, self.best


def select_window(
    null: LaplaceFit,
    scanner: Scanner,
    resources: Resources,
    notes: Notes,
    least: float = -math.inf,
) -> tuple[list[Candidate], LaplaceFit]:
    """The windows fitted in full, best first, and the best one's fit.

    `scanner` screens around `null`. With `least`, windows that cannot reach it are not fitted.
    """
    with Progress("Bayes factors", None, resources.progress) as bar:
        search = _Search(null, scanner, bar)
        is_complete = _descend(
            search, scanner, 0.0, least, resources.n_threads, stop_if_strong=True
        )
        if search.best_window is not None and search.best_value > _STRONG:
            closer = bayes_scanner(search.best, scanner.windows, scanner.problem.direction)
            shift = search.best_value - closer.value(search.best_window)
            is_complete = _descend(
                search, closer, shift, least, resources.n_threads, stop_if_strong=False
            )
    if not is_complete:
        notes.warn(
            f"More than {_MOST_FITS} windows have nearly the same Bayes factor. The best of the "
            f"leading {_MOST_FITS} was kept.",
            FitWarning,
        )
    return search.finished()


def _descend(
    search: _Search,
    scanner: Scanner,
    shift: float,
    least: float,
    n_threads: int,
    *,
    stop_if_strong: bool,
) -> bool:
    """Fit down the screen's list until no other window can plausibly win; say if that came."""
    understated, n_leaders = 0.0, _N_LEADERS if np.isinf(least) else 1
    for rank, (value, window) in enumerate(leading_windows(scanner, _MOST_FITS + 1, n_threads)):
        screened = value + shift
        reach = screened + understated + _MARGIN
        if reach < max(search.value_at(n_leaders), least):
            return True
        if rank >= 8 * n_leaders and reach < search.value_at(1):
            return True
        if rank == _MOST_ON_LARGE_MAPS and search.null.latent.structure.is_large:
            return True
        if rank == _MOST_FITS:
            return False
        understated = max(understated, search.fit(window, screened) - screened)
        if stop_if_strong and search.best_value > _STRONG:
            return True
    return True
