"""The normal priors of the terms' effects.

Given its hyperparameters θ, a term's effects are centred and normal, with a sparse precision that
is a weighted sum of fixed matrices:

    Q(θ) = Σₖ wₖ(θ) Rₖ

Laplace's method uses that form. The sampler uses `axes`, in which the same prior is diagonal, and
the PyMC model uses `in_pymc`. A test holds the three equal for every kind of term.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse

from bayescan._common.arrays import Array
from bayescan._field.terms.hyperparameters import Hyperparameter

_BLOCK = 100  # Independent effects get their axes in blocks of so many.


@dataclass(frozen=True, eq=False)
class Axes:
    """The effects at `entries` are `basis` times independent normal scores, one for each column.

    A score has the given `variances` where those are numbers. Where they are NaN, its precision is

        (ρ × spectrum + 1 − ρ) ** power / σ²

    with σ the prior's first hyperparameter, and ρ its second or else `fixed_rho`.
    `inverse` turns effects into scores.
    """

    entries: slice
    basis: Array
    inverse: Array
    variances: Array
    spectrum: Array
    fixed_rho: float = 0.0
    power: float = 1.0


@dataclass(frozen=True)
class Toolkit:
    """What a prior needs to write itself in PyMC, from the layers that import it.

    `distributions` is `bayescan.distributions`. `scaled(factor)` makes a transform under which the
    sampler moves a normal variable divided by that factor; without one, by its own sd.
    """

    distributions: Any
    scaled: Any
    is_centred: bool


@dataclass(frozen=True, eq=False)
class Writing:
    """A prior's variable in PyMC. It is on the user's scale: the effects / `unit` + `origin`."""

    name: str
    dims: str | None
    unit: Any
    origin: Array
    toolkit: Toolkit


# The mean of a scaled normal variable. With exactly 0, PyTensor 2.35 rewrites 0 / sd without end.
NEARLY_ZERO = 1e-100


class NormalPrior(ABC):
    """The data see the first `n_effects` entries. Any others only keep the precision sparse."""

    size: int
    hyperparameters: Sequence[Hyperparameter] = ()

    @property
    def n_effects(self) -> int:
        return self.size

    @abstractmethod
    def matrices(self) -> list[tuple[Array, Array, Array]]:
        """The lower triangle of each Rₖ, as rows, columns and values."""

    @abstractmethod
    def weights(self, values: Sequence[float]) -> list[float]:
        """Each wₖ, for these values of the hyperparameters."""

    @abstractmethod
    def log_determinant(self, values: Sequence[float]) -> float:
        """Of Q, within the constraints."""

    @abstractmethod
    def axes(self) -> Iterator[Axes]: ...

    @abstractmethod
    def in_pymc(self, values: Sequence[Any], writing: Writing) -> Any:
        """The effects, as a variable of the current PyMC model."""

    def constraints(self) -> Array:
        """For each entry, the group in which it sums to zero, or -1."""
        return np.full(self.size, -1)

    @cached_property
    def entries(self) -> list[tuple[Array, Array, Array]]:
        return self.matrices()


def diagonal_matrix(values: Array) -> tuple[Array, Array, Array]:
    places = np.flatnonzero(values)
    return places, places, values[places].astype(float)


def lower_triangle(matrix: Any) -> tuple[Array, Array, Array]:
    lower = scipy.sparse.tril(matrix, format="coo")
    return lower.row.astype(np.int64), lower.col.astype(np.int64), lower.data.astype(float)


class Independent(NormalPrior):
    """Independent effects with these `variances`. Where one is NaN, it is the square of `scale`."""

    def __init__(self, variances: Array, scale: Hyperparameter | None = None) -> None:
        self.size = len(variances)
        self.hyperparameters = () if scale is None else (scale,)
        self._variances = variances
        self._is_scaled = np.isnan(variances)
        self._n_scaled = int(self._is_scaled.sum())
        self._known_log_determinant = -float(np.log(variances[~self._is_scaled]).sum())

    def matrices(self) -> list[tuple[Array, Array, Array]]:
        known = diagonal_matrix(np.where(self._is_scaled, 0, 1 / self._variances))
        return [known, diagonal_matrix(self._is_scaled)] if self._n_scaled else [known]

    def weights(self, values: Sequence[float]) -> list[float]:
        return [1.0, values[0] ** -2] if self._n_scaled else [1.0]

    def log_determinant(self, values: Sequence[float]) -> float:
        if not self._n_scaled:
            return self._known_log_determinant
        return self._known_log_determinant - 2 * self._n_scaled * math.log(values[0])

    def axes(self) -> Iterator[Axes]:
        for start in range(0, self.size, _BLOCK):
            entries = slice(start, min(start + _BLOCK, self.size))
            identity = np.eye(entries.stop - start)
            yield Axes(
                entries, identity, identity, self._variances[entries], np.ones(len(identity))
            )

    def in_pymc(self, values: Sequence[Any], writing: Writing) -> Any:
        import pymc as pm

        sd = np.sqrt(np.nan_to_num(self._variances))
        transform = writing.toolkit.scaled(1 / writing.unit)
        if self._n_scaled:
            sd = values[0] if self._is_scaled.all() else sd + values[0] * self._is_scaled
            transform = writing.toolkit.scaled()
        return pm.Normal(
            writing.name,
            NEARLY_ZERO,
            sd if np.all(writing.unit == 1) else sd / writing.unit,
            shape=self.size,
            dims=writing.dims,
            default_transform=None if writing.toolkit.is_centred else transform,
        )


class RandomWalks(NormalPrior):
    """Walks laid end to end, with these `lengths` and one `scale` for all their steps.

    Each starts from a centred normal value with the `first_variance`, so

        ln p(x) = − Σ (xⱼ − xⱼ₋₁)² / 2σ² − Σ x²_first / (2 first_variance) + constants
    """

    def __init__(self, lengths: Array, scale: Hyperparameter, first_variance: float) -> None:
        self.size = int(lengths.sum())
        self.hyperparameters = (scale,)
        self._lengths = lengths
        self._firsts = np.cumsum(lengths) - lengths
        self._is_first = np.isin(np.arange(self.size), self._firsts)
        self._first_variance = first_variance

    def matrices(self) -> list[tuple[Array, Array, Array]]:
        later = np.flatnonzero(~self._is_first)
        earlier = later - 1
        steps = (
            np.concatenate([later, earlier, later]),
            np.concatenate([later, earlier, earlier]),
            np.repeat([1.0, 1.0, -1.0], len(later)),
        )
        return [steps, diagonal_matrix(self._is_first)]

    def weights(self, values: Sequence[float]) -> list[float]:
        return [values[0] ** -2, 1 / self._first_variance]

    def log_determinant(self, values: Sequence[float]) -> float:
        n_walks = len(self._lengths)
        n_steps = self.size - n_walks
        return -2 * n_steps * math.log(values[0]) - n_walks * math.log(self._first_variance)

    def axes(self) -> Iterator[Axes]:
        """The scores are the first value and the steps, and the walk is their running sum."""
        for first, length in zip(self._firsts, self._lengths, strict=True):
            running_sum = np.tri(length)
            differences = np.eye(length) - np.eye(length, k=-1)
            variances = np.append(self._first_variance, np.full(length - 1, np.nan))
            entries = slice(first, first + length)
            yield Axes(entries, running_sum, differences, variances, np.ones(length))

    def in_pymc(self, values: Sequence[Any], writing: Writing) -> Any:
        import pymc as pm
        import pytensor.tensor as pt

        def walk(name: str, length: int, dims: str | None = None) -> Any:
            mean = writing.origin[0]
            sd = self._first_variance**0.5
            if length == 1:
                return pm.Normal(name, mean, sd, shape=1, dims=dims)
            first = pm.Normal.dist(mean, sd)
            return pm.GaussianRandomWalk(
                name, sigma=values[0], init_dist=first, steps=length - 1, dims=dims
            )

        if len(self._lengths) == 1:
            return walk(writing.name, self.size, writing.dims)
        walks = [walk(name, own.stop - own.start) for name, own in self.parts(writing.name).items()]
        return pm.Deterministic(writing.name, pt.concatenate(walks), dims=writing.dims)

    def parts(self, name: str) -> dict[str, slice]:
        """The entries of each walk, by the name of its variable in PyMC."""
        if len(self._lengths) == 1:
            return {name: slice(0, self.size)}
        return {
            f"{name}_{number}": slice(int(first), int(first + length))
            for number, (first, length) in enumerate(zip(self._firsts, self._lengths, strict=True))
        }
