"""A posterior as draws, whichever engine made it; and the draws of a Laplace fit."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import expit

from bayescan._common.arrays import Array
from bayescan._survival.banded import correlate
from bayescan._survival.laplace import LaplaceFit, hyper_at
from bayescan._survival.latent import Latent

_N_DRAWS = 2000
_NEGLIGIBLE = 1e-3  # The weight of the lattice points that the moments leave out.


@dataclass
class Posterior:
    """Draws of shape (chain, draw, ...).

    Coefficients are on the user's scale. The baseline is per unit of the user's time, for a
    patient with average covariates.
    """

    engine: str
    draws: dict[str, Array]
    rho: float
    sigma2: float
    log_evidence: float
    window: Array | None = None
    sample_stats: dict[str, Array] = field(default_factory=dict)
    diagnostics: dict[str, float] = field(default_factory=dict)

    def flat(self, name: str) -> Array:
        draws = self.draws[name]
        return draws.reshape(draws.shape[0] * draws.shape[1], *draws.shape[2:])

    def mean(self, name: str) -> Array:
        return self.flat(name).mean(axis=0)

    def with_coefficients_of(self, other: "Posterior") -> "Posterior":
        """Give a fit with fixed coefficients their uncertainty, and its effect on the baseline."""
        deviations = other.flat("coefficient") - other.mean("coefficient")
        scaled = deviations / (deviations.std(axis=0) + 1e-300)
        carried = scaled @ np.linalg.lstsq(scaled, other.flat("log_baseline"), rcond=None)[0]
        baseline = self.draws["log_baseline"] + carried.reshape(self.draws["log_baseline"].shape)
        changed = {"coefficient": other.draws["coefficient"], "log_baseline": baseline}
        return replace(self, draws=self.draws | changed)


def laplace_posterior(fit: LaplaceFit, *, means_only: bool = False) -> Posterior:
    """Draws from the mixture over the lattice, moved to its exact means and variances.

    Their seed is fixed, so that a Laplace fit depends on the data alone. With `means_only`, the
    one draw is the mean.
    """
    latent, weights, rng = fit.latent, fit.plane.weights, np.random.default_rng(0)
    order = np.argsort(weights)
    kept = np.sort(order[np.cumsum(weights[order]) > _NEGLIGIBLE])
    shares = weights[kept] / weights[kept].sum()
    counts = _allotted(shares)
    parts, first, second = [], 0.0, 0.0
    for i, share, count in zip(kept, shares, counts, strict=True):
        _, mode = latent.mode(hyper_at(latent, fit.plane.points[i]), fit.plane.modes[i])
        root = _on_frailties(latent, correlate(latent.factor, np.eye(len(mode))))
        variance = np.einsum("ij,ij->i", root, root)
        mean = _on_frailties(latent, mode.copy()) + _skew(fit, i, root, variance)
        first, second = first + share * mean, second + share * (variance + mean**2)
        if not means_only:
            noise = correlate(latent.factor, rng.standard_normal((len(mode), count)))
            parts.append(mean[:, None] + _on_frailties(latent, noise))
    if means_only:
        return _labelled(fit, np.array([first]), fit.peak[0][None])
    draws = np.concatenate(parts, axis=1).T
    draws = first + (draws - draws.mean(axis=0)) * np.sqrt(second - first**2) / draws.std(axis=0)
    points = np.repeat(fit.plane.points[kept], counts, axis=0)
    points[:, 2] = rng.permutation(np.repeat(fit.line.points[:, 2], _allotted(fit.line.weights)))
    points += fit.steps * rng.uniform(-0.5, 0.5, points.shape)
    shuffle = rng.permutation(_N_DRAWS)
    return _labelled(fit, draws[shuffle], points[shuffle])


def _allotted(shares: Array) -> Array:
    return np.diff(np.round(np.append(0, np.cumsum(shares)) * _N_DRAWS)).astype(int)


def _on_frailties(latent: Latent, values: Array) -> Array:
    values[: latent.n_sites] = latent.frailties(values)
    return values


def _skew(fit: LaplaceFit, i: int, root: Array, variance: Array) -> Array:
    """The mean minus the mode, to first order: a Poisson likelihood leans to the left.

    Each cell of sites by intervals pulls with half its expected events times its log's variance.
    """
    latent, mode = fit.latent, fit.plane.modes[i]
    n_sites, n_bins = latent.n_sites, latent.n_bins
    by_site, by_bin, _, _ = latent.split(root[:, n_sites:])
    cell_variance = variance[:n_sites, None] + latent.split(variance)[1] + 2 * by_site @ by_bin.T
    expected = latent.expected(mode)
    cells, pull = expected * cell_variance, np.zeros(len(mode))
    pull[:n_sites], pull[n_sites : n_sites + n_bins] = cells.sum(axis=1), cells.sum(axis=0)
    if latent.n_terms:
        # The coefficients feel the same pull through their Hessian with sites and intervals.
        site_part = cells.sum(axis=1) / np.maximum(expected.sum(axis=1), 1e-300)
        bin_part = (cells.sum(axis=0) - site_part @ expected) / np.maximum(
            expected.sum(axis=0), 1e-300
        )
        latent.evaluate(mode, latent.prior(hyper_at(latent, fit.plane.points[i])), True)
        border, corner = latent.factor.border, latent.factor.corner
        pull[n_sites + n_bins :] = (
            site_part @ border[:, n_bins:] + corner[n_bins:, :n_bins] @ bin_part
        )
        latent.mode(hyper_at(latent, fit.plane.points[i]), mode)
    # First order overshoots where the data say little, as for a window without events.
    return np.clip(-root @ (pull @ root) / 2, -np.sqrt(variance), np.sqrt(variance))


def _labelled(fit: LaplaceFit, draws: Array, points: Array) -> Posterior:
    latent, plane = fit.latent, fit.plane
    model, rho = latent.model, latent.model.structure.fixed_rho
    frailty, log_baseline, beta, alpha = (part.T for part in latent.split(draws.T))
    named = {
        "frailty": frailty[:, latent.place],
        "log_baseline": log_baseline - np.log(model.timeline.unit),
        "coefficient": beta / model.cohort.spread[: latent.n_terms],
        "sigma2": np.exp(points[:, 0]),
        "baseline_precision": np.exp(points[:, 2]),
    }
    if rho is None:
        named["rho"], rho = expit(points[:, 1]), float(plane.weights @ expit(plane.points[:, 1]))
    if alpha.size:
        named["cluster_effect"] = alpha[:, 0]
    return Posterior(
        "laplace",
        {name: values[None] for name, values in named.items()},
        rho,
        float(plane.weights @ np.exp(plane.points[:, 0])),
        float(fit.log_evidence),
        np.sort(latent.order[latent.inside]) if alpha.size else None,
    )
