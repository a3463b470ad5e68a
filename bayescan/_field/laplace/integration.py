"""The nested Laplace approximation: integrating over any number of hyperparameters.

The scale of the baseline's walk is all but independent of the others, so it is integrated along one
line through the peak. The others are integrated jointly: on a lattice up to three dimensions, and
by an importance sample of one beyond that.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bayescan._common.arrays import Array
from bayescan._field.laplace import lattice
from bayescan._field.laplace.latent import Latent
from bayescan._field.laplace.lattice import Place, Points
from bayescan._field.terms.designs import ByInterval
from bayescan._field.terms.term import SiteTerm, Term

_MOST_ON_A_LATTICE = 3
_POINTS_PER_DIMENSION = 20


@dataclass
class LaplaceFit:
    """`joint` spans every axis but the `line_axes`. `peak_density` is the log density at `peak`."""

    latent: Latent
    peak: Place
    peak_density: float
    joint: Points
    line: Points
    line_axes: list[int]
    log_evidence: float

    def moments(self, term: Term, power: int = 1) -> list[float]:
        """The posterior means of a power of a term's hyperparameters."""
        is_on_line = set(self.latent.axes[term]) <= set(self.line_axes)
        points = self.line if is_on_line else self.joint
        values = self.latent.hyper_at(points.points)[term]
        return [float(points.weights @ value**power) for value in values]

    def sigma2(self, term: SiteTerm) -> float:
        """The posterior mean of a field's σ²."""
        return self.moments(term, 2)[0]

    def rho(self, term: SiteTerm) -> float:
        """The posterior mean of a field's ρ."""
        return float(term.prior.rho_of(self.moments(term)))

    @property
    def is_dear(self) -> bool:
        """Whether a fit takes so long that most windows should do without one of their own."""
        n_joint = len(self.latent.hyperparameters) - len(self.line_axes)
        return _is_large(self.latent) or n_joint > 2


def _is_large(latent: Latent) -> bool:
    return any(t.prior.structure.is_large for t in latent.terms if isinstance(t, SiteTerm))


def fit_laplace(latent: Latent, near: LaplaceFit | None = None) -> LaplaceFit:
    """Fit a model.

    `near` is the fit of a similar model with the same hyperparameters. It gives the search its
    start, and the line its shape.
    """
    line_axes = []
    blocks = []
    for term, axes in latent.axes.items():
        if isinstance(latent.predictor.designs[term], ByInterval):
            line_axes += axes
        elif axes:
            blocks.append(axes)
    joint_axes = [axis for axes in blocks for axis in axes]
    if _is_large(latent):
        resolution = lattice.ROUGH
    else:
        resolution = lattice.FINE if len(joint_axes) < _MOST_ON_A_LATTICE else lattice.COARSE

    if near is None:
        peak = lattice.climb(latent, _first_guess(latent), line_axes + joint_axes, resolution)
        line = lattice.spread(latent, peak, line_axes, resolution.depth)
    else:
        start = Place(near.peak.point, mode_near(latent, near), near.peak.steps)
        peak = lattice.climb(latent, start, joint_axes, resolution)
        line = near.line

    if len(joint_axes) <= _MOST_ON_A_LATTICE:
        joint = lattice.spread(latent, peak, joint_axes, resolution.depth)
        best = int(joint.log_masses.argmax())
        peak = Place(joint.points[best], joint.modes[best], peak.steps)
        peak_density = float(joint.log_masses[best])
    else:
        # The sample stays near its origin, so that must be the peak in all axes at once.
        peak = lattice.climb(latent, peak, joint_axes, resolution)
        peak_density, peak.mode = latent.log_density(peak.point, peak.mode)
        joint = lattice.sample(latent, peak, blocks, _POINTS_PER_DIMENSION * len(joint_axes))

    log_cell = np.log(peak.steps).sum()
    log_evidence = joint.log_sum + line.log_sum - line.log_masses[0] + log_cell
    return LaplaceFit(latent, peak, peak_density, joint, line, line_axes, float(log_evidence))


def _first_guess(latent: Latent) -> Place:
    point = np.array([each.start for each in latent.hyperparameters])
    steps = np.array([each.quantity.widest_step / 2 for each in latent.hyperparameters])
    return Place(point, latent.likelihood.start(), steps)


def mode_near(latent: Latent, near: LaplaceFit) -> Array:
    """A guess at a model's mode: the effects of the terms that it shares with a fitted one."""
    mode = latent.likelihood.start()
    known = {term.name: near.peak.mode[own] for term, own in near.latent.predictor.entries.items()}
    for term, entries in latent.predictor.entries.items():
        if len(known.get(term.name, ())) == term.prior.size:
            mode[entries] = known[term.name]
    return mode


def log_evidence_near(latent: Latent, near: LaplaceFit) -> float:
    """That of a similar model, if its hyperparameters' posterior has the same shape and place."""
    log_density, _ = latent.log_density(near.peak.point, mode_near(latent, near))
    return near.log_evidence + log_density - near.peak_density
