"""How much counts vary beyond independent cases: the variances of clumping and of each drift.

With V the variance of independent cases, the residuals x = cases - means have the covariance

    V + clumping V + sum over drifts k of theta_k V (K_space,k (x) K_time,k) V,

less what fitting the margins takes. Clumping is a term like the others, with K = 1 / V. Each
term's score is Q_k = x' K_k x, without the pairs of a case with itself, and its mean is
sum_l I_kl theta_l. If V is taken as a_site b_period, then I_kl is a trace over sites times a trace
over periods. These are Rao's minimum-norm quadratic estimating equations, about theta = 0.

The scores give the normal quasi-likelihood exp((2 theta'Q - theta'I theta) / (4 g^2)), where the
gain g allows for noisier scores in noisier data. Each theta is zero or half-normal a priori, and
one lasting drift makes others likely, since real drifts have many scales. Every
replicate takes its own draw from the posterior: clean data then get nearly the plain replicates,
and what the data leave in doubt widens the null.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from bayescan._common.arrays import Array
from bayescan._common.jit import inline, kernel
from bayescan._counts.background.drifts import Drift, correlations_in_time, loadings
from bayescan._counts.background.margins import Table

# A term's prior odds: while no lasting drift is there, in all; and beside one, for each term.
_ODDS_ALONE = 0.8
_ODDS_IN_COMPANY = 0.4
_LARGEST_SPREAD = 0.5
_DRIFT_DEGREES = 16
_PRIOR_ERRORS = 3.0  # The least scale of a term's prior, in its standard errors.
_LARGEST_PRIOR_SCALE = 0.25  # Where data say little, a drift's sd is seldom above a half.
_N_DRAWS = 256
_THINNING = 12
_WARM_UP = 1000


class Scores(NamedTuple):
    """By term, with clumping first: Q, I, and the self-pairs that were taken from Q.

    `cell_parts` are the parts of clumping's score. `is_lasting` marks the correlated drifts.
    """

    scores: Array
    information: Array
    own_pairs: Array
    cell_parts: Array
    is_lasting: Array


def _site_terms(table: Table, bases: list[Any]) -> tuple[Array, Array]:
    """For the loadings W of each basis: the diagonals of K = W W', and the traces of A K A K.

    A is diag(a), less a a' / sum(a) if the periods' totals are fitted; K is then centred alike.
    """
    import scipy.sparse

    by_stratum = table.variances @ np.eye(table.strata.max() + 1)[table.strata]
    sizes = by_stratum.mean(axis=1)
    whole = sizes.sum()
    stacked = scipy.sparse.hstack(bases, format="csr")
    # Of (all knots, bases): which basis a knot belongs to, and its column's weighted mean.
    of_basis = np.repeat(np.eye(len(bases)), [basis.shape[1] for basis in bases], axis=0)
    centring = sizes / whole if table.margins.by_period else np.zeros(len(sizes))
    centres = of_basis * (stacked.T @ centring)[:, None]
    centre_squares = (centres**2).sum(axis=0)
    diagonals = (stacked.power(2) @ of_basis - 2 * (stacked @ centres) + centre_squares).T
    # Each trace is the squared norm of a block of W' A W.
    products = stacked.T @ (scipy.sparse.diags(sizes) @ stacked)
    traces = of_basis.T @ (products.power(2) @ of_basis)
    traces -= 2 * whole * centres.T @ (products @ centres)
    traces += whole**2 * np.outer(centre_squares, centre_squares)
    if table.margins.site_cycle:
        # A fixed total of n cases has n (n - 1) pairs, and not n^2.
        pairs = (by_stratum * np.maximum(by_stratum - 1, 0)).mean(axis=1)
        traces -= (diagonals * (sizes**2 - pairs)) @ diagonals.T
    return diagonals, traces


def _period_terms(table: Table, shares: Array, kernels: list[Array]) -> tuple[Array, Array]:
    """The same for each K over the periods, which is centred in each fitted stratum."""
    membership = np.eye(table.strata.max() + 1)[table.strata]
    in_stratum = membership * shares[:, None]
    in_stratum /= np.maximum(in_stratum.sum(axis=0), 1e-300)
    centred = []
    for matrix in kernels:
        if table.margins.site_cycle:
            matrix = matrix - (matrix @ in_stratum)[:, table.strata]
            matrix = matrix - (in_stratum.T @ matrix)[table.strata]
        centred.append(matrix)
    roots = np.sqrt(np.outer(shares, shares))
    flat = np.array([(matrix * roots).ravel() for matrix in centred])
    return np.array([np.diag(matrix) for matrix in centred]), flat @ flat.T


def _inverse(values: Array) -> Array:
    is_held = values > 1e-9 * values.max()
    return np.divide(1, values, out=np.zeros(len(values)), where=is_held)


def scores_of(table: Table, places: Array, drifts: list[Drift]) -> Scores:
    import scipy.sparse

    n_periods = table.cases.shape[1]
    n_strata = table.strata.max() + 1
    sizes = table.variances.sum(axis=1) / n_strata
    shares = table.variances.sum(axis=0) / sizes.sum()
    scales = sorted({drift.scale for drift in drifts})
    correlations = sorted({drift.correlation for drift in drifts})
    bases = [scipy.sparse.diags(np.sqrt(_inverse(sizes)), format="csr")]
    bases += [loadings(places, scale) for scale in scales]
    kernels = [np.diag(_inverse(shares))]
    kernels += [correlations_in_time(rho, n_periods) for rho in correlations]
    in_space = [0, *(1 + scales.index(drift.scale) for drift in drifts)]
    in_time = [0, *(1 + correlations.index(drift.correlation) for drift in drifts)]
    site_diagonals, site_traces = _site_terms(table, bases)
    period_diagonals, period_traces = _period_terms(table, shares, kernels)
    squares = np.empty((len(bases), len(kernels)))
    for k, basis in enumerate(bases):
        at_knots = basis.T @ table.residuals
        products = at_knots.T @ at_knots
        squares[k] = [np.vdot(products, matrix) for matrix in kernels]
    own_pairs = site_diagonals @ table.own_squares @ period_diagonals.T
    information = site_traces[np.ix_(in_space, in_space)] * period_traces[np.ix_(in_time, in_time)]
    has_people = table.variances > 1e-9
    cell_parts = (table.residuals**2 - table.own_squares)[has_people] / table.variances[has_people]
    return Scores(
        (squares - own_pairs)[in_space, in_time],
        information,
        own_pairs[in_space, in_time],
        cell_parts,
        np.array([False, *(drift.correlation > 0 for drift in drifts)]),
    )


def _spread_of_clumps(cell_parts: Array, error: float) -> float:
    """The relative error of clumping's score beyond normal theory, which few large clumps give."""
    variance = cell_parts @ cell_parts - error**2 * len(cell_parts)
    if variance <= 0 or cell_parts.sum() <= 0:
        return 0.0
    return min(math.sqrt(variance) / cell_parts.sum(), _LARGEST_SPREAD)


def drawn_variances(found: Scores, rng: np.random.Generator) -> Array:
    """Draws from the posterior, of (draws, terms). A term without information stays at 0."""
    draws = np.zeros((_N_DRAWS, len(found.scores)))
    known = np.flatnonzero((np.diag(found.information) > 1e-6) & (found.own_pairs > 1e-9))
    if not len(known):
        return draws
    scores = found.scores[known]
    own_pairs = found.own_pairs[known]
    norms = np.sqrt(np.diag(found.information)[known])
    # The largest ratio of a sum of squares to that of independent cases, less its chance part.
    gains = (scores + own_pairs) / (own_pairs + 2 * math.sqrt(2) * norms)
    error = math.sqrt(2) * max(gains.max(), 1.0)
    # In units of each term's standard error, the precision is a matrix of correlations.
    standard_errors = error / norms
    values, vectors = np.linalg.eigh(
        found.information[np.ix_(known, known)] / np.outer(norms, norms)
    )
    precision = (vectors * np.maximum(values, 1e-4)) @ vectors.T
    standard_scores = scores / (norms * error)
    least_scales = np.minimum(_PRIOR_ERRORS, _LARGEST_PRIOR_SCALE / standard_errors)
    # A score that is clearly above 0 widens the prior enough to reach it.
    prior_scales = np.hypot(least_scales, 1.5 * (standard_scores - 2).clip(0))
    standard = _gibbs(standard_scores, precision, prior_scales, found.is_lasting[known], rng)
    draws[:, known] = standard * standard_errors
    spread = _spread_of_clumps(found.cell_parts, error)
    draws[:, ~found.is_lasting] *= rng.lognormal(0, spread, (_N_DRAWS, 1))
    # A drift shows few independent values. So its variance has the long right tail of an inverse
    # chi-square, which the normal quasi-likelihood lacks.
    draws[:, found.is_lasting] *= _DRIFT_DEGREES / rng.chisquare(_DRIFT_DEGREES, (_N_DRAWS, 1))
    return draws


@inline
def _log_mills(z: float) -> float:
    """log(Phi(z)) + z^2 / 2."""
    if z < -20:
        return -math.log(-z * math.sqrt(2 * math.pi))
    return math.log(math.erfc(-z / math.sqrt(2)) / 2) + z * z / 2


@inline
def _normal_excess(least: float, rng: np.random.Generator) -> float:
    """By how much a standard normal that is above `least` exceeds it, by rejection."""
    while least < 0.5:
        value = rng.standard_normal()
        if value > least:
            return value - least
    while True:
        excess = -math.log(1 - rng.random()) / least
        if rng.random() < math.exp(-excess * excess / 2):
            return excess


@kernel
def _gibbs(
    scores: Array, precision: Array, scales: Array, is_lasting: Array, rng: np.random.Generator
) -> Array:
    """Draw each term given the others, under the likelihood exp(u'scores - u'precision u / 2).

    Under its half-normal prior of scale s, a term is normal with an sd d and a mean z d, cut at 0.
    The Bayes factor for its being there is 2 (d / s) Phi(z) exp(z^2 / 2).
    """
    n_terms = len(scores)
    current = np.zeros(n_terms)
    draws = np.empty((_N_DRAWS, n_terms))
    for sweep in range(-_WARM_UP, _N_DRAWS * _THINNING):
        for k in range(n_terms):
            current[k] = 0.0
            left = scores[k]
            odds = _ODDS_ALONE / max(n_terms, 4)
            for j in range(n_terms):
                left -= precision[k, j] * current[j]
                if is_lasting[k] and is_lasting[j] and current[j] > 0:
                    odds = _ODDS_IN_COMPANY
            sd = 1 / math.sqrt(precision[k, k] + 1 / scales[k] ** 2)
            z = left * sd
            posterior_odds = math.log(odds * 2 * sd / scales[k]) + _log_mills(z)
            if rng.random() < 1 / (1 + math.exp(-posterior_odds)):
                current[k] = sd * _normal_excess(-z, rng)
        if sweep >= 0:
            for k in range(n_terms):
                draws[sweep // _THINNING, k] = current[k]
    return draws
