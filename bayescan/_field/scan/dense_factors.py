"""Windows' Bayes factors on small maps: one eigendecomposition of a field serves all its σ².

Let RR' be a field's covariance at σ² = 1, and R'WR = U diag(λ) U'. With the axes A = RU,

    Σ = A diag(gain) A',  where gain = σ² / (1 + σ²λ),

and H0's log-likelihood, against a flat map, is (Σ gain (A'b)² - Σ log(1 + σ²λ)) / 2.
`factors.py` defines the symbols.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import logsumexp

from bayescan._common.arrays import Array
from bayescan._common.jit import vector_kernel
from bayescan._engine.lanes import numbers_at
from bayescan._field.laplace.linearised import Linearised
from bayescan._field.priors import Priors, log_variance_density
from bayescan._field.scan.factors import Moments, Noise, WindowFactors
from bayescan._space.windows.block import Block

_MANY_SITES = 200  # From here on, single precision and a pruned grid pay.
_LEAST_SHARE = 2e-3  # Of the likeliest grid point's posterior.
_BY_NODE = "sigma2", "gains", "log_weights"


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
def _weighted_squares(sites: Array, starts: Array, loadings: Array, weights: Array) -> Array:
    """Σ weight (1'loading)² over the axes, of shape (steps, nodes), in the loadings' precision."""
    n_nodes, n_axes = weights.shape
    forms = np.empty((len(sites), n_nodes))
    sums = np.empty(n_axes, loadings.dtype)
    squares = np.empty(n_axes, loadings.dtype)
    zero = np.zeros(1, loadings.dtype)[0]
    for sequence in range(len(starts) - 1):
        sums[:] = 0
        for step in range(starts[sequence], starts[sequence + 1]):
            row = numbers_at(loadings, sites[step] * n_axes)
            for axis in range(n_axes):
                sums[axis] += row[axis]
                squares[axis] = sums[axis] * sums[axis]
            for node in range(n_nodes):
                own_weights = numbers_at(weights, node * n_axes)
                form = zero
                for axis in range(n_axes):
                    form += own_weights[axis] * squares[axis]
                forms[step, node] = form
    return forms


class DenseFactors(WindowFactors):
    """`fields` are pairs of a square root of a covariance and its log prior mass.

    Nodes of log σ² are `spacing` standard deviations apart, and end where the density is `tail`
    times its peak. `has_full_rank` promises that every root is invertible. With `may_prune`, a map
    of many sites drops the grid points that its data rule out.
    """

    def __init__(
        self,
        data: Linearised,
        fields: Iterable[tuple[Array, float]],
        priors: Priors,
        spacing: float = 1.3,
        tail: float = 1e-5,
        noise: Noise | None = None,
        *,
        has_full_rank: bool = False,
        may_prune: bool = False,
    ) -> None:
        super().__init__(data, priors, noise)
        self._spacing = spacing
        self._tail = tail
        self._slices = [self._slice(root, log_mass) for root, log_mass in fields]
        self._has_full_rank = has_full_rank
        self._log_masses = [part.log_mass for part in self._slices]
        if may_prune and len(data.linear) > _MANY_SITES:
            self._slices = self._pruned()

    def _pruned(self) -> list[_Slice]:
        """Clusters leave a quieter background than H0 believes in, and perhaps a rougher one.

        So the likeliest field, and the first, which is the least correlated, keep every node.
        """
        log_posteriors = [
            part.log_weights + part.gains @ (self.data.linear @ part.axes) ** 2 / 2
            for part in self._slices
        ]
        peaks = [own.max() for own in log_posteriors]
        least = max(peaks) + math.log(_LEAST_SHARE)
        slices = []
        for number, (part, own) in enumerate(zip(self._slices, log_posteriors, strict=True)):
            if number in (0, np.argmax(peaks)):
                slices.append(part)
            elif own.max() >= least:
                kept = slice(max(0, int(np.argmax(own >= least)) - 1), None)
                by_node = {name: getattr(part, name)[kept] for name in _BY_NODE}
                slices.append(replace(part, **by_node))
        return slices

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
        log_prior = np.add.outer(self._log_masses, log_variance_density(fine, self._priors))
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
        if self._has_full_rank and len(self.data.linear) > _MANY_SITES:
            yield from (self._forms_in_single(block, part) for part in self._slices)
            return
        without_field = self.flat_forms(block)[:, None]
        for part in self._slices:
            explained = _weighted_squares(block.sites, block.starts, part.loadings, part.gains)
            yield without_field - explained

    def _forms_in_single(self, block: Block, part: _Slice) -> Array:
        """If A is invertible, F = Σ (1'WA)² / (λ (1 + σ²λ)), in which nothing cancels."""
        is_seen = part.eigenvalues > 1e-11 * part.eigenvalues.max()
        eigenvalues = part.eigenvalues[is_seen]
        loadings = np.ascontiguousarray(part.loadings[:, is_seen] / eigenvalues**0.5, np.float32)
        weights = (1 / (1 + np.outer(part.sigma2, eigenvalues))).astype(np.float32)
        return _weighted_squares(block.sites, block.starts, loadings, weights)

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
