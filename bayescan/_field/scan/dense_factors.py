"""Windows' Bayes factors on small maps: one eigendecomposition of a field serves all its σ².

Let RR' be a field's covariance at σ² = 1, and R'WR = U diag(λ) U'. With the axes A = RU,

    Σ = A diag(gain) A',  where gain = σ² / (1 + σ²λ),

and H0's log-likelihood, against a flat map, is (Σ gain (A'b)² - Σ log(1 + σ²λ)) / 2.
`factors.py` defines the symbols.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import logsumexp

from bayescan._common.arrays import Array
from bayescan._common.jit import vector_kernel
from bayescan._field.laplace.linearised import Linearised
from bayescan._field.priors import Priors, log_variance_density
from bayescan._field.scan.factors import Moments, Noise, WindowFactors
from bayescan._space.windows.block import Block

_CHUNK = 96  # Steps whose running sums stay in the processor's cache.


@dataclass
class _Slice:
    """One field's part of the grid, with a node for each of its variances `sigma2`.

    `root` is R, `axes` are A and `loadings` are WA, all with a row for each site. `gains` has the
    shape (nodes, axes). `log_weights` are the parts of the log posterior that do not depend on b.
    """

    root: Array
    axes: Array
    loadings: Array
    sigma2: Array
    gains: Array
    log_weights: Array
    eigenvalues: Array
    log_mass: float


def nodes_around(centre: float, first_step: float, widest: float, low: float, high: float) -> Array:
    """Nodes that are close near the centre, and spread out away from it."""
    nodes = [centre]
    for sign, end in ((-1, low), (1, high)):
        node = centre
        step = first_step
        while sign * (end - node) > 0:
            node += sign * min(step, widest)
            nodes.append(node)
            step *= 1.5
    return np.sort(nodes)


@vector_kernel
def quadratic_forms(sites: Array, starts: Array, matrix: Array) -> Array:
    """At each step, the sum of a symmetric matrix over the sites added so far."""
    forms = np.empty(len(sites))
    for sequence in range(len(starts) - 1):
        members = sites[starts[sequence] : starts[sequence + 1]]
        form = 0.0
        for j in range(len(members)):
            row = matrix[members[j]]
            with_earlier = 0.0
            for i in range(j):
                with_earlier += row[np.uint32(members[i])]
            form += 2 * with_earlier + row[members[j]]
            forms[starts[sequence] + j] = form
    return forms


@vector_kernel
def _running_squares(
    sites: Array, is_first: Array, loadings: Array, sums: Array, out: Array
) -> None:
    """(1'WA)² at each step. `sums` carries the running sums over from the chunk before."""
    for step in range(len(sites)):
        row = loadings[sites[step]]
        keep = 0.0 if is_first[step] else 1.0
        for j in range(len(sums)):
            sums[j] = keep * sums[j] + row[j]
            out[step, j] = sums[j] * sums[j]


class DenseFactors(WindowFactors):
    """`fields` are pairs of a square root of a covariance and its log prior mass.

    Nodes of log σ² are `spacing` standard deviations apart, and end where the density is `tail`
    times its peak.
    """

    def __init__(
        self,
        data: Linearised,
        fields: Iterable[tuple[Array, float]],
        priors: Priors,
        spacing: float = 1.3,
        tail: float = 1e-5,
        noise: Noise | None = None,
    ) -> None:
        super().__init__(data, priors, noise)
        self._spacing = spacing
        self._tail = tail
        self._slices = [self._slice(root, log_mass) for root, log_mass in fields]

    @cached_property
    def _noise_root(self) -> Array:
        # W is singular along the level, so lift it a little for Cholesky's sake.
        information = self.data.information
        lift = 1e-10 * information.diagonal().max() * np.eye(len(information))
        return np.linalg.cholesky(information + lift)

    def _slice(self, root: Array, log_mass: float) -> _Slice:
        information = self.data.information
        eigenvalues, rotation = np.linalg.eigh(root.T @ information @ root)
        eigenvalues = np.maximum(eigenvalues, 0)
        axes = root @ rotation
        loadings = information @ axes
        nodes = self._nodes(eigenvalues, axes, loadings)
        gains, log_weights = self._weighed(nodes, eigenvalues)
        log_weights += log_mass + np.log(np.gradient(nodes))
        return _Slice(
            root, axes, loadings, np.exp(nodes), gains, log_weights, eigenvalues, log_mass
        )

    def _weighed(self, log_variances: Array, eigenvalues: Array) -> tuple[Array, Array]:
        """At some values of log σ²: the gains, and the log prior less Σ log(1 + σ²λ) / 2."""
        variances = np.exp(log_variances)
        signal_to_noise = np.outer(variances, eigenvalues)
        log_prior = log_variance_density(log_variances, self._priors)
        log_weights = log_prior - np.log1p(signal_to_noise).sum(axis=1) / 2
        return variances[:, None] / (1 + signal_to_noise), log_weights

    @cached_property
    def _fine_nodes(self) -> Array:
        """Values of log σ² that are closer than its posterior can be wide."""
        return np.arange(-18, 8, min(0.2, math.sqrt(2 / len(self.data.linear))))

    def _nodes(self, eigenvalues: Array, axes: Array, loadings: Array) -> Array:
        """Nodes of log σ², where the fit's own model, H0 or H1, puts it.

        They also reach down to where the prior thins out, since a cluster leaves less to the field.
        """
        data = self.data
        fine = self._fine_nodes
        gains, log_density = self._weighed(fine, eigenvalues)
        projected = data.linear @ axes
        window_loadings = data.window @ loadings
        window_score = data.linear @ data.window - gains @ (projected * window_loadings)
        effect_precision = (
            data.window @ data.information @ data.window
            - gains @ window_loadings**2
            + 1 / self._priors.cluster_variance
        )
        log_density += (
            gains @ projected**2 + window_score**2 / effect_precision - np.log(effect_precision)
        ) / 2
        density = np.exp(log_density - logsumexp(log_density))
        centre = density @ fine
        sd = max(math.sqrt(density @ (fine - centre) ** 2), fine[1] - fine[0])
        log_prior = log_variance_density(fine, self._priors)
        is_plausible = log_prior > log_prior[fine <= centre + sd].max() - 3
        lowest = min(fine[is_plausible][0], centre - sd)
        highest = fine[density > density.max() * self._tail][-1]
        widest_step = self._spacing * 1.1 / 1.3
        return nodes_around(centre, self._spacing * sd, widest_step, lowest, highest)

    def residuals(self, linear: Array) -> tuple[Array, Array]:
        n_sets, n_sites = linear.shape
        residuals = np.empty((sum(len(part.gains) for part in self._slices), n_sets, n_sites))
        log_weights = []
        first = 0
        for part in self._slices:
            projected = linear @ part.axes
            shrunk = (part.gains[:, None] * projected).reshape(-1, projected.shape[1])
            own = residuals[first : first + len(part.gains)]
            np.matmul(shrunk, part.loadings.T, out=own.reshape(-1, n_sites))
            np.subtract(linear, own, out=own)
            log_weights.append(part.log_weights + projected**2 @ part.gains.T / 2)
            first += len(part.gains)
        return residuals.swapaxes(0, 1), np.hstack(log_weights)

    def flat_forms(self, block: Block) -> Array:
        return quadratic_forms(block.sites, block.starts, self.data.information)

    def _field_variances(self) -> Array:
        """A background's fields have unit variance."""
        return np.concatenate([part.sigma2 for part in self._slices])

    def against_flat(self, rng: np.random.Generator, count: int) -> tuple[float, Array]:
        """On the fine nodes. A draw from the prior, φ₀, becomes φ₀ + Σ(b - Wφ₀ - noise)."""
        data = self.data
        fine = self._fine_nodes
        log_densities = []
        for part in self._slices:
            gains, log_weights = self._weighed(fine, part.eigenvalues)
            fit = gains @ (data.linear @ part.axes) ** 2 / 2
            log_densities.append(part.log_mass + log_weights + fit)
        log_prior = np.add.outer(
            [part.log_mass for part in self._slices], log_variance_density(fine, self._priors)
        )
        log_evidence = logsumexp(log_densities)
        shares = np.exp(np.ravel(log_densities) - log_evidence)
        picks = np.searchsorted(np.cumsum(shares), (np.arange(count) + 0.5) / count)
        fields, nodes = np.divmod(picks, len(fine))
        noise = self._normal_noise(rng, count)
        effects = rng.standard_normal((count, self._slices[0].root.shape[1]))
        for field in np.unique(fields):
            part = self._slices[field]
            is_own = fields == field
            log_variances = fine[nodes[is_own]]
            from_prior = np.exp(log_variances / 2)[:, None] * (effects[is_own] @ part.root.T)
            misfit = data.linear - data.times(from_prior) - noise[is_own]
            gains, _ = self._weighed(log_variances, part.eigenvalues)
            effects[is_own] = from_prior + (misfit @ part.axes * gains) @ part.axes.T
        return float(log_evidence - logsumexp(log_prior)), effects

    def _forms(self, block: Block) -> Iterator[Array]:
        """F = 1'W1 - Σ gain (1'WA)²."""
        n_steps = len(block.sites)
        without_field = self.flat_forms(block)[:, None]
        is_first = np.zeros(n_steps + 1, dtype=bool)
        is_first[block.starts] = True
        for part in self._slices:
            n_nodes, n_axes = part.gains.shape
            explained = np.empty((n_steps, n_nodes))
            sums = np.zeros(n_axes)
            squares = np.empty((_CHUNK, n_axes))
            for first in range(0, n_steps, _CHUNK):
                sites = block.sites[first : first + _CHUNK]
                _running_squares(sites, is_first[first:], part.loadings, sums, squares)
                np.matmul(
                    squares[: len(sites)], part.gains.T, out=explained[first : first + _CHUNK]
                )
            yield without_field - explained

    def _moments(self, vector: Array) -> Moments:
        by_field = []
        for part in self._slices:
            projected = vector @ part.axes
            shrunk = part.gains * projected
            by_field.append(
                Moments(
                    mean=shrunk @ (self.data.linear @ part.axes),
                    variance=shrunk @ projected,
                    unexplained=vector[:, None] - part.loadings @ shrunk.T,
                )
            )
        return Moments(*map(np.hstack, zip(*by_field, strict=True)))

    def _normal_noise(self, rng: np.random.Generator, count: int) -> Array:
        return rng.standard_normal((count, len(self._noise_root))) @ self._noise_root.T

    def _fields(self, rng: np.random.Generator, points: Array) -> Array:
        grid = [(part.root, math.sqrt(sigma2)) for part in self._slices for sigma2 in part.sigma2]
        # Drawn by site and not by axis, since the axes' signs can turn on rounding.
        chosen = [grid[point] for point in points]
        return np.array([sd * (root @ rng.standard_normal(root.shape[1])) for root, sd in chosen])
