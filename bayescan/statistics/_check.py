"""A checker that users run on a statistic of their own."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array, Seed, offsets_of
from bayescan._common.errors import Notes, choice, whole_number
from bayescan._common.limits import check_option
from bayescan._common.threads import seed_of, stream
from bayescan._engine.lanes import LANES
from bayescan._engine.problem import Problem, tie_floor
from bayescan._engine.scanner import Scanner
from bayescan._engine.tiles import Tile
from bayescan._space.sites.sites import Sites
from bayescan._space.windows.families import Circular
from bayescan._space.windows.window_set import WindowSet
from bayescan.statistics._base import COUNT_SHAPES, Observations, Statistic
from bayescan.statistics._registry import Method, resolve

_N_SITES = 14
_N_TIMES = 6
_N_REPLICATES = 19  # For each null p-value.
_MOST_DATASETS = 1_000_000
_TRAILING = {
    "univariate": (),
    "multivariate": (3,),
    "functional": (_N_TIMES,),
    "multivariate functional": (2, _N_TIMES),
}


@dataclass(frozen=True, repr=False)
class CheckReport:
    """What `check` found. It is true if every check passed.

    Attributes
    ----------
    table : DataFrame
        Indexed by check, with the columns ``passed`` and ``detail``.
    """

    table: pd.DataFrame

    @property
    def passed(self) -> bool:
        """Whether every check passed."""
        return bool(self.table["passed"].all())

    def __bool__(self) -> bool:
        return self.passed

    def __repr__(self) -> str:
        return "\n".join(
            f"{'passed' if passed else 'FAILED'}  {name}: {detail}"
            for name, passed, detail in self.table.itertuples()
        )


def check(
    method: Method, *, shape: str | None = None, n_datasets: int = 300, rng: Seed = 0
) -> CheckReport:
    """Try a statistic on small simulated data sets.

    It compares the engine with brute force, on the data and on replicates, which also tries a
    `threshold`; it shuffles the rows; and it tests that null p-values are uniform. A directed
    statistic is also tried in each direction.

    Parameters
    ----------
    method : str, Statistic or function
        As for `bayescan.scan`.
    shape : str, optional
        The shape of the data; by default the first that the statistic accepts.
    n_datasets : int
        How many null data sets give p-values. They are independent normal values, or
        multinomial counts.
    rng : int or Generator

    Returns
    -------
    CheckReport

    Examples
    --------
    >>> bs.statistics.check("ug").passed
    True
    """
    statistic = resolve(method)
    random = stream(seed_of(rng))
    shape = choice("shape", shape or statistic.shapes[0], statistic.shapes)
    n_datasets = whole_number("n_datasets", n_datasets, 20)
    check_option("n_datasets", n_datasets, _MOST_DATASETS, "A few hundred are enough.")
    sites, slots, sizes = _small_map(shape, random)
    windows = WindowSet(Circular(), sites, np.add.reduceat(sizes, slots[:-1]), Notes())
    data = _null_data(shape, sizes, random)
    statistic = statistic._tuned(data, slots, windows)
    scanner = Scanner(statistic._problem(data, slots), windows)
    outcomes = {
        "brute force": _against_brute_force(scanner, sites),
        "row order": _row_order(statistic, data, slots, scanner, random),
        "uniform p-values": _uniformity(statistic, data, slots, windows, n_datasets, random),
    }
    if statistic.directed:
        for word, direction in (("high", 1), ("low", -1)):
            directed = replace(data, direction=direction)
            scanner = Scanner(statistic._problem(directed, slots), windows)
            outcomes[f"brute force, {word}"] = _against_brute_force(scanner, sites)
            outcomes[f"uniform p-values, {word}"] = _uniformity(
                statistic, directed, slots, windows, n_datasets // 2, random
            )
    return CheckReport(pd.DataFrame.from_dict(outcomes, "index", columns=["passed", "detail"]))


def _small_map(shape: str, rng: np.random.Generator) -> tuple[Sites, Array, Array]:
    """Random sites, the first row of each, and each row's size."""
    if shape in COUNT_SHAPES:
        rows_per_site = np.ones(_N_SITES, int)
        coordinates = rng.random((_N_SITES, 2))
        sizes = rng.integers(5_000, 20_000, _N_SITES)
    else:
        rows_per_site = rng.integers(1, 4, _N_SITES)
        coordinates = rng.random((_N_SITES, 2))
        sizes = np.ones(rows_per_site.sum())
    return Sites(pd.RangeIndex(_N_SITES), coordinates), offsets_of(rows_per_site), sizes


def _null_data(shape: str, sizes: Array, rng: np.random.Generator) -> Observations:
    if shape == "counts":
        cases = rng.multinomial(120, sizes / sizes.sum()).astype(float)
        return Observations(cases, shape, sizes.astype(float), np.ones(1))
    if shape == "categories":
        cases = rng.multinomial(sizes.astype(int), [0.2, 0.5, 0.3]).astype(float)
        return Observations(cases, shape, sizes.astype(float), np.ones(1))
    values = rng.standard_normal((len(sizes), *_TRAILING[shape]))
    time_weights = np.ones(_N_TIMES if "functional" in shape else 1)
    return Observations(values, shape, sizes, time_weights, rng.uniform(1, 3, len(sizes)))


def _brute_force(problem: Problem, sites: Sites, rows: Array, constants: Array) -> float:
    """The largest statistic over every disc that holds at most half of the map."""
    best = -np.inf
    for distances in sites.distances(np.arange(len(sites))):
        for radius in distances:
            inside = distances <= radius
            size = problem.sizes[inside].sum()
            if size > problem.total / 2:
                continue
            mask = np.repeat(inside, np.diff(problem.slots))
            excess = rows[mask, 0].sum() - rows[:, 0].sum() * size / problem.total
            if problem.direction and problem.direction * excess <= 0:
                continue
            if problem.on_mask:
                best = max(best, problem.on_mask(rows, mask))
            elif problem.index:
                sums = rows[mask].sum(axis=0)
                best = max(best, problem.index(sums, size, problem.total, constants))
    return float(best)


def _against_brute_force(scanner: Scanner, sites: Sites) -> tuple[bool, str]:
    problem = scanner.problem
    drawn = Tile.draw(problem, stream(0, 0)).data
    found = [scanner.values(0).max(), *scanner.null_maxima((0,), range(LANES))]
    expected = [_brute_force(problem, sites, problem.features.rows, problem.features.constants)]
    for order, constants in zip(drawn.order, drawn.constants, strict=True):
        expected.append(_brute_force(problem, sites, drawn.rows[order], constants))
    n_wrong = int((~np.isclose(found, expected, rtol=1e-7, atol=1e-10)).sum())
    detail = f"the engine differs on {n_wrong} of {len(found)} data sets and replicates"
    if n_wrong and problem.screen:
        detail += "; is the threshold too high?"
    return not n_wrong, detail


def _row_order(
    statistic: Statistic,
    data: Observations,
    slots: Array,
    scanner: Scanner,
    rng: np.random.Generator,
) -> tuple[bool, str]:
    """Put the sites in another order, and the rows within each site too."""
    windows = scanner.windows
    order = rng.permutation(_N_SITES)
    by_site = [rng.permutation(np.arange(slots[site], slots[site + 1])) for site in order]
    rows = np.concatenate(by_site)
    weights = None if data.weights is None else data.weights[rows]
    shuffled = replace(data, values=data.values[rows], sizes=data.sizes[rows], weights=weights)
    other = Scanner(
        statistic._problem(shuffled, offsets_of(np.diff(slots)[order])),
        WindowSet(Circular(), windows.sites._take(order), windows.counts[order], Notes()),
    )
    before = np.sort(scanner.values(0))
    after = np.sort(other.values(0))
    n_wrong = int((~np.isclose(before, after, rtol=1e-6, atol=1e-9)).sum())
    return not n_wrong, f"shuffling the rows changes {n_wrong} of {len(before)} windows"


def _uniformity(
    statistic: Statistic,
    data: Observations,
    slots: Array,
    windows: WindowSet,
    n_datasets: int,
    rng: np.random.Generator,
) -> tuple[bool, str]:
    from scipy.stats import kstest

    p_values = np.empty(n_datasets)
    for number in range(n_datasets):
        null_data = replace(_null_data(data.shape, data.sizes, rng), direction=data.direction)
        scanner = Scanner(statistic._problem(null_data, slots), windows)
        observed = scanner.values(0).max()
        key = (int(rng.integers(2**32)),)
        maxima = scanner.null_maxima(key, range(_N_REPLICATES))
        # Ties are broken at random, which makes a valid p-value exactly uniform.
        n_above = (tie_floor(maxima) > observed).sum()
        n_reaching = (maxima >= tie_floor(observed)).sum()
        p_values[number] = rng.uniform(n_above, n_reaching + 1) / (len(maxima) + 1)
    p_uniform = kstest(p_values, "uniform").pvalue
    share = (p_values <= 0.05).mean()
    detail = f"{share:.1%} are at most 0.05; Kolmogorov-Smirnov p = {p_uniform:.2g}"
    return bool(p_uniform > 1e-3), detail
