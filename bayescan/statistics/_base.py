"""The protocol that every statistic follows, built-in or a user's own."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayescan._common.arrays import Array
from bayescan._common.errors import InputError, StatisticError
from bayescan._engine.features import Features
from bayescan._engine.nulls import NullModel, Permutation
from bayescan._engine.problem import Problem, Screen
from bayescan._space.windows.window_set import WindowSet
from bayescan.statistics._screens import leading_components, scatter_leap, scatter_test
from bayescan.statistics._transforms import centred

VALUE_SHAPES = ("univariate", "multivariate", "functional", "multivariate functional")
COUNT_SHAPES = ("counts", "categories")
Sampler = Callable[["Observations", np.random.Generator], Array]


@dataclass(frozen=True)
class Observations:
    """The data that a statistic is given. A row is an individual, or for counts a cell.

    A cell is a site, or a site in a period.

    Attributes
    ----------
    values : ndarray
        Of shape (n,), (n, variables), (n, times) or (n, variables, times). For counts, the cases;
        with categories, of shape (n, categories).
    shape : str
        ``"univariate"``, ``"multivariate"``, ``"functional"``, ``"multivariate functional"``,
        ``"counts"`` or ``"categories"``.
    sizes : ndarray
        What each row adds to a window's size: 1, or for counts the exposure. The built-in scans of
        curves take each row's weight, 1 on average.
    time_weights : ndarray
        The weight of each time, 1 on average.
    weights : ndarray or None
        Each row's weight, where the user gave some.
    direction : int
        1 for ``"high"``, -1 for ``"low"`` and 0 for ``"both"``.
    """

    values: Array
    shape: str
    sizes: Array
    time_weights: Array
    weights: Array | None = None
    direction: int = 0

    @property
    def cube(self) -> Array:
        """The values with shape (n, variables, times), whatever their own."""
        return self.values.reshape(len(self.values), -1, len(self.time_weights))


class Statistic:
    """A scan statistic: features, an index of their sums over a window, and a null model.

    Subclass it and write `features` and `index`. The rest is optional.

    Attributes
    ----------
    name : str
        What results and the command line call it.
    title : str
        A few words for summaries.
    shapes : tuple of str
        The shapes of data that it accepts; see `Observations`.
    directed : bool
        Whether it can look for high or for low clusters alone. A window is high when its sum
        of the first feature is above its share of that feature's total.
    rank_based : bool
        Whether summaries show quartiles, and not means.
    threshold : static method ``(best, total, constants)``, optional
        For an index that cannot reach `best` unless the between-group scatter of the features,
        ‖d‖², reaches some value: that value. The engine then evaluates the index on very few
        windows, with the same result.

    Examples
    --------
    >>> class Excess(bs.statistics.Statistic):
    ...     def features(self, data):
    ...         return data.values - data.values.mean()
    ...     @staticmethod
    ...     def index(sums, size, total, constants):
    ...         return abs(sums[0])
    >>> Excess().name
    'excess'
    """

    name: str = ""
    title: str = ""
    shapes: tuple[str, ...] = VALUE_SHAPES
    directed: bool = False
    rank_based: bool = False
    threshold: Any = None

    _tests: tuple[Any, Any] = scatter_test, scatter_leap  # A `Screen`'s test and leap.
    _gates_direction = True  # False where the index itself sees to the direction.
    _needs_weights = False
    _sources: tuple[str, ...] = ()  # The papers that a report cites. A user's statistic has none.

    def __init_subclass__(cls) -> None:
        own = vars(cls)
        if "name" not in own:
            cls.name = cls.__name__.lower()
        if "title" not in own:
            cls.title = f"{cls.name} scan"
        if not cls.__module__.startswith("bayescan."):
            cls._sources = ()
            # A built-in bound holds for the built-in index and features alone.
            if own.keys() & {"index", "features", "constants", "threshold"}:
                cls._tests = Statistic._tests
                cls._screened = Statistic._screened  # type: ignore[method-assign]
                cls.threshold = staticmethod(cls.threshold) if own.get("threshold") else None

    def features(self, data: Observations) -> Array:
        """One row of numbers for each row of the data, of shape (n,) or (n, features)."""
        raise InputError(f"{type(self).__name__} needs a features method.")

    @staticmethod
    def index(sums: Array, size: float, total: float, constants: Array) -> float:
        """How much a window stands out; larger is more. numba compiles it if it can.

        `sums` are the window's sums of the features, `size` is its number of individuals (for
        counts, its exposure), and `total` is the size of the whole map.
        """
        raise InputError("A statistic needs an index method.")

    def constants(self, data: Observations, features: Array) -> Array:
        """The numbers that `index` gets as `constants`. By default, each feature's total."""
        return features.sum(axis=0)

    def sample(self, data: Observations, rng: np.random.Generator) -> Array:
        """The values of one data set drawn under the null. By default, a permutation."""
        return rng.permutation(data.values)

    def report(self, index: Array) -> Array:
        """The statistic that users read, from values of the index. By default, the index."""
        return index

    def __repr__(self) -> str:
        options = ", ".join(f"{name}={value!r}" for name, value in self._options().items())
        return f"{type(self).__name__}({options})"

    @property
    def _has_own_null(self) -> bool:
        return type(self).sample is not Statistic.sample

    def _options(self) -> dict[str, Any]:
        return {}

    def _revision(self) -> str | None:
        if type(self).sample.__module__.startswith("bayescan."):
            return None
        return "each draw of its own sample method has its own total and bounds"

    def _tuned(self, data: Observations, slots: Array, windows: WindowSet) -> "Statistic":
        """The statistic with whatever it chooses from the observed data."""
        return self

    def _panels(self, data: Observations, rows: Array) -> tuple[Array, bool]:
        """What the calibrated scan takes, of shape (n, panels, width), and whether to whiten."""
        is_whole_curve = "functional" in data.shape and rows.shape[1] > 1
        return rows[:, None], not is_whole_curve

    def _chosen(self) -> dict[str, Any]:
        """The attributes that `_tuned` may set. A saved result keeps them."""
        return {}

    def _weighs_sizes(self, has_weights: bool) -> bool:
        """Whether weights enter through `_weighted_rows`; other statistics read them themselves."""
        return has_weights and bool(self._sources)

    def _weighted_rows(self, data: Observations) -> Array:
        """The features where row i has the weight w_i, which is its size.

        The residuals √w_i (x_i − x̄), about the weighted mean x̄, have equal variances. Their
        features are multiplied by √w_i again, so that a window's sum has a variance in proportion
        to its size. Last, each row gives up its share w_i / Σw of the total, to centre them.
        """
        shares = data.sizes / data.sizes.sum()
        root_weights = np.sqrt(data.sizes)
        values = centred(data.values)
        weighted_mean = np.tensordot(shares, values, 1)
        residuals = ((values - weighted_mean).T * root_weights).T
        if self.rank_based:
            rows = self._rows(replace(data, values=residuals, weights=None))
        else:
            # Beside their mirror image the residuals have the mean 0, so no centring moves them.
            # That doubles their scatter, which the √2 undoes.
            mirrored = np.concatenate([residuals, -residuals])
            rows = self._rows(replace(data, values=mirrored, weights=None))
            rows = rows[: len(residuals)] * 2**0.5
        rows = rows * root_weights[:, None]
        return rows - np.outer(shares, rows.sum(axis=0))

    def _rows(self, data: Observations) -> Array:
        """The checked features, of shape (n, features)."""
        if self._weighs_sizes(data.weights is not None):
            return self._weighted_rows(data)
        rows = np.asarray(self.features(data), dtype=float)
        if rows.ndim == 0 or len(rows) != len(data.values) or not rows.size:
            raise StatisticError(
                f"The features of {self.name!r} have shape {rows.shape}. They need one row for "
                f"each of the {len(data.values):,} rows of the data."
            )
        if not np.isfinite(rows).all():
            raise StatisticError(f"The features of {self.name!r} hold NaN or infinity.")
        return rows.reshape(len(rows), -1)

    def _screened(self, data: Observations, rows: Array) -> tuple[Array, float]:
        """What the screen sums, of shape (n, panels, width), and its allowance."""
        columns, allowance = leading_components(rows, data.sizes)
        return columns[:, None], allowance

    def _prepare(self, data: Observations) -> Features:
        rows = self._rows(data)
        constants = np.asarray(self.constants(data, rows), dtype=float).ravel()
        if self.threshold is None:
            return Features(rows, constants)
        screened, allowance = self._screened(data, rows)
        return Features(rows, constants, screened, allowance)

    def _null(self, data: Observations, adjusted: Sampler | None) -> NullModel:
        """The default null model. `adjusted` draws data sets that respect the covariates."""
        if self._has_own_null:
            return _Resampled(self, data, self.sample)
        if data.shape in COUNT_SHAPES:
            raise InputError(f"{self.name!r} needs a sample method: counts cannot be permuted.")
        if adjusted:
            return _Resampled(self, data, adjusted)
        return Permutation(len(data.values))

    def _problem(self, data: Observations, slots: Array, sampler: Sampler | None = None) -> Problem:
        null = self._null(data, sampler)
        for name in ("index", "threshold"):
            if hasattr(getattr(self, name), "__self__"):
                raise InputError(f"Make {type(self).__name__}.{name} a @staticmethod.")
        return Problem(
            features=self._prepare(data),
            slots=slots,
            sizes=np.add.reduceat(data.sizes.astype(float), slots[:-1]),
            null=null,
            index=self.index,
            screen=None if self.threshold is None else Screen(self.threshold, *self._tests),
            direction=data.direction if self._gates_direction else 0,
        )


@dataclass
class _Resampled:
    """A null model that draws whole data sets, and computes the features of each."""

    statistic: Statistic
    data: Observations
    sampler: Sampler

    def draw(self, rng: np.random.Generator, count: int) -> list[Features]:
        draws = [np.asarray(self.sampler(self.data, rng), dtype=float) for _ in range(count)]
        if any(values.shape != self.data.values.shape for values in draws):
            raise StatisticError(
                f"The sample method of {self.statistic.name!r} must return values of the "
                f"data's shape, {self.data.values.shape}."
            )
        return [self.statistic._prepare(replace(self.data, values=values)) for values in draws]


class MaskStatistic(Statistic):
    """A plain function of the values and a window's mask, under permutation."""

    def __init__(self, function: Callable[[Array, Array], float]) -> None:
        self.function = function
        self.name = getattr(function, "__name__", "function")
        self.title = f"{self.name} scan"

    def features(self, data: Observations) -> Array:
        return data.values

    def _problem(self, data: Observations, slots: Array, sampler: Sampler | None = None) -> Problem:
        def on_mask(rows: Array, mask: Array) -> float:
            return self.function(rows.reshape(data.values.shape), mask)

        return replace(super()._problem(data, slots, sampler), index=None, on_mask=on_mask)
