"""Finding the window with the largest Bayes factor: screen all, then fit the leaders in full."""

import math
from dataclasses import dataclass

import numpy as np

from bayescan._common.arrays import Array
from bayescan._common.errors import FitWarning, Notes
from bayescan._common.progress import Progress
from bayescan._engine.clusters import leading_windows
from bayescan._engine.replicates import Resources
from bayescan._engine.scanner import Scanner
from bayescan._field.laplace import LaplaceFit, fit_laplace
from bayescan._field.linearised import Linearised
from bayescan._field.screening import model_screen
from bayescan._space.window_set import Window, WindowSet

_N_LEADERS = 5  # How many of the best windows the table tries to hold.
_MOST_FITS = 200
_MARGIN = 0.75  # How much more than any fitted window the screen may understate another.
_STRONG = 5.0  # From this log Bayes factor on, H0's mode is too far from H1's to screen well.


@dataclass(frozen=True, eq=False)
class Candidate:
    members: Array
    log_bayes_factor: float
    screened: float


def bayes_scanner(fit: LaplaceFit, windows: WindowSet, direction: int) -> Scanner:
    screen = model_screen(Linearised.around(fit), fit.latent.structure, fit.latent.priors)
    return Scanner(screen.problem(direction), windows)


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
        key = window.members.tobytes()
        if key not in self.fitted:
            near = self.best if self.best_value > _STRONG else self.null
            fit = fit_laplace(self.null.latent.with_window(window.members), near)
            value = fit.log_evidence - self.null.log_evidence
            self.fitted[key] = Candidate(window.members, value, screened)
            if value > self.best_value:
                self.best, self.best_value, self.best_window = fit, value, window
            self._bar.update(len(self.fitted))
        return self.fitted[key].log_bayes_factor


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
    return sorted(search.fitted.values(), key=lambda c: -c.log_bayes_factor), search.best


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
        if rank >= 8 * n_leaders and reach < search.best_value:
            return True
        if rank == _MOST_FITS:
            return False
        understated = max(understated, search.fit(window, screened) - screened)
        if stop_if_strong and search.best_value > _STRONG:
            return True
    return True
