"""All that a scan sees of a model: the likelihood of one term over the sites, as a normal one.

Let φ be that term's effects and z those of all the others. About the mode, the log-likelihood has
the gradient g and the information H, and z has the prior precision Q. Integrating z out leaves
b′φ − φ′Wφ / 2, with

    W = H_φφ − H_φz (H_zz + Q)⁻¹ H_zφ
    b = g_φ − H_φz (H_zz + Q)⁻¹ (g_z − Q z) + W φ

So whatever could explain a site as well as φ does, such as its hospital or a covariate that is
nearly constant within it, takes its share of the information.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import logit

from bayescan._common.arrays import Array
from bayescan._field.algebra.hessian import Hessian
from bayescan._field.laplace.integration import LaplaceFit
from bayescan._field.laplace.latent import Precision
from bayescan._field.terms.basic import ClusterEffect
from bayescan._field.terms.term import SiteTerm


@dataclass(frozen=True, eq=False)
class Linearised:
    """The log-likelihood on the `occupied` sites is b′φ − φ′Wφ / 2.

    W is `diagonal` minus the product of `explained` with its transpose, and b is `linear`.
    `logit_rho` has the fit's posterior mean and sd, and `window` is its cluster, as a mask.
    """

    diagonal: Array
    explained: Array
    linear: Array
    occupied: Array
    logit_rho: list[float]
    window: Array

    @classmethod
    def around(cls, fit: LaplaceFit, term: SiteTerm, *, for_tails: bool = False) -> Linearised:
        """`for_tails` moves a site's information a third of the way to its observed events.

        A window's squared score over its information is then nearly its likelihood ratio, whose
        root is nearly normal. With expected events alone, a few early deaths look far too extreme.
        """
        latent = fit.latent
        predictor = latent.predictor
        likelihood = latent.likelihood
        mode = fit.peak.mode
        own = predictor.entries[term]
        sites = own.start + term.occupied

        _, gradient = likelihood.evaluate(mode)
        information = likelihood.information(mode)
        if for_tails:
            newton_step = gradient[own] / np.maximum(information.diagonal[own], 1e-12)
            design = term.design(predictor.rows)
            excess = np.maximum(design.multipliers * newton_step[design.levels], -1)
            information = likelihood.information(mode, 1 + excess / 3)

        # A cluster's effect is part of φ, and the other terms are integrated out.
        effects = mode[sites]
        window = np.zeros(len(sites), bool)
        is_other = np.ones(predictor.size, bool)
        is_other[own] = False
        others = [other for other in latent.terms if other is not term]
        hyper = {other: np.sqrt(fit.moments(other, 2)).tolist() for other in others}
        precision = Precision(others)
        prior_values = precision.values(hyper)
        residual = gradient[is_other]
        precision.add_log_prior(prior_values, mode[is_other], residual)
        rest = information.without(own)
        cross = information.matrix()[sites][:, is_other].toarray().T
        for other in others:
            if isinstance(other, ClusterEffect):
                window = other.inside[term.occupied]
                effects = effects + mode[predictor.entries[other]] * window
                place = int(is_other[: predictor.entries[other].start].sum())
                cross[place] = 0
                residual[place] = 0
                rest.set_apart(place)

        hessian = Hessian(rest, precision.rows, precision.columns, precision.constraints)
        hessian.factorise(prior_values)
        whitened = hessian.whiten(np.column_stack([cross, residual]))
        explained = whitened[:, :-1].T
        score = gradient[sites] - explained @ whitened[:, -1]
        if explained.shape[1] > len(explained):
            explained = np.linalg.qr(explained.T, "r").T

        diagonal = information.diagonal[sites]
        linear = score + diagonal * effects - explained @ (effects @ explained)
        explained = np.ascontiguousarray(explained)
        return cls(diagonal, explained, linear, term.occupied, _logit_rho(fit, term), window)

    @cached_property
    def information(self) -> Array:
        """W."""
        return np.diag(self.diagonal) - self.explained @ self.explained.T

    def times(self, rows: Array) -> Array:
        """Each row times W, without forming W."""
        return rows * self.diagonal - rows @ self.explained @ self.explained.T

    @cached_property
    def _losses(self) -> tuple[Array, Array, Array]:
        """The sites' sds; and in units of those, the explained directions and what each loses."""
        sd = np.sqrt(np.maximum(self.diagonal, 1e-300))
        directions, lengths, _ = np.linalg.svd(self.explained / sd[:, None], full_matrices=False)
        return sd, directions, 1 - np.sqrt(np.maximum(1 - lengths**2, 0))

    def unexplained(self, scores: Array) -> Array:
        """Turn rows of independent scores, with the variances `diagonal`, into rows like b.

        Their covariance is then W. Most of each score stays, and with it its skew.
        """
        sd, directions, losses = self._losses
        standard = scores / sd
        return (standard - (standard @ directions * losses) @ directions.T) * sd


def _logit_rho(fit: LaplaceFit, term: SiteTerm) -> list[float]:
    if term.prior.fixed_rho is not None:
        return [0.0, 0.0]
    logits = logit(fit.latent.hyper_at(fit.joint.points)[term][1])
    mean = float(fit.joint.weights @ logits)
    return [mean, math.sqrt(fit.joint.weights @ (logits - mean) ** 2)]
