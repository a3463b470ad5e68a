"""A posterior as draws, whichever engine made it; and the draws of a Laplace fit."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import expit

from bayescan._common.arrays import Array
from bayescan._field.laplace.draws import laplace_draws
from bayescan._field.laplace.integration import LaplaceFit
from bayescan._field.laplace.latent import Latent
from bayescan._survival.model.likelihood import Model


@dataclass(frozen=True, eq=False)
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

    def terms(self, spread: Array) -> Array:
        """Draws of the likelihood's terms, on its own scale."""
        own = [np.log(self.flat("patient_sd"))] if "patient_sd" in self.draws else []
        return np.column_stack([self.flat("coefficient") * spread, *own])

    def with_coefficients_of(self, other: "Posterior") -> "Posterior":
        """Give a fit with fixed coefficients their uncertainty, and its effect on the baseline."""
        deviations = other.flat("coefficient") - other.mean("coefficient")
        scaled = deviations / (deviations.std(axis=0) + 1e-300)
        carried = scaled @ np.linalg.lstsq(scaled, other.flat("log_baseline"), rcond=None)[0]
        baseline = self.draws["log_baseline"] + carried.reshape(self.draws["log_baseline"].shape)
        fixed = {n: other.draws[n] for n in ("coefficient", "patient_sd") if n in other.draws}
        return replace(self, draws=self.draws | fixed | {"log_baseline": baseline})


def named_draws(model: Model, latent: Latent, draws: Array, points: Array) -> dict[str, Array]:
    """On the user's scale: latent vectors with the frailties in place of X, and hyperparameters."""
    frailty, log_baseline, beta, alpha = (part.T for part in latent.split(draws.T))
    spread = model.cohort.spread
    named = {
        "frailty": frailty[:, model.structure.place],
        "log_baseline": log_baseline - np.log(model.timeline.unit),
        "coefficient": beta[:, : len(spread)] / spread[: latent.n_terms],
        "sigma2": np.exp(points[:, 0]),
        "baseline_precision": np.exp(points[:, 2]),
    }
    if model.structure.fixed_rho is None:
        named["rho"] = expit(points[:, 1])
    if latent.n_terms > len(spread):
        named["patient_sd"] = np.exp(beta[:, -1])
    if alpha.size:
        named["cluster_effect"] = alpha[:, 0]
    return named


def laplace_posterior(model: Model, fit: LaplaceFit, *, means_only: bool = False) -> Posterior:
    named = named_draws(model, fit.latent, *laplace_draws(fit, means_only=means_only))
    draws = {name: values[None] for name, values in named.items()}
    return Posterior(
        "laplace", draws, fit.rho, fit.sigma2, float(fit.log_evidence), fit.latent.window
    )
