"""The power study."""

from __future__ import annotations

import contextlib
import inspect
import itertools
import os
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from bayescan import simulate
from bayescan._common.arrays import Seed
from bayescan._common.errors import (
    BayescanWarning,
    InputError,
    Notes,
    choice,
    listing,
    whole_number,
)
from bayescan._common.keywords import checks_keywords
from bayescan._common.limits import check_option
from bayescan._common.progress import Progress
from bayescan._engine.executors import run_tasks, worker_count
from bayescan._engine.replicates import Resources
from bayescan._inference.dry_run import stop_if_dry
from bayescan._inference.options import Settings, check_options, check_resources
from bayescan._inference.study import Study
from bayescan._power.ledger import Ledger
from bayescan._power.table import PowerStudy, scenario_rows
from bayescan._power.trials import Outcome, Plan, run_batch, simulated, study_of
from bayescan._space.sites.sites import Sites, check_sites
from bayescan._space.windows.families import Windows

_SIMULATORS = [name for name in simulate.__all__ if name != "grid"]
_BATCH = 10
_MOST_DATASETS = 1_000_000


@checks_keywords
def power_study(
    sites: Sites,
    simulator: str | Callable[..., Any],
    *,
    methods: Sequence[Any] | Mapping[str, Any],
    scenarios: Mapping[str, Any] | Sequence[Mapping[str, Any]] | None = None,
    cluster: Iterable[Any] | None = None,
    n_datasets: int = 100,
    n_replicates: int = 199,
    alpha: float = 0.05,
    windows: Windows | None = None,
    rng: Seed = None,
    checkpoint: str | os.PathLike[str] | None = None,
    n_jobs: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
) -> PowerStudy:
    """Ask what each method could detect on a map. All methods scan the same data sets.

    Parameters
    ----------
    sites : Sites
    simulator : str or function
        A function of `bayescan.simulate`, or one that is called like them and returns the same.
    methods : list, or dict by label
        Each is a method, or a dict of ``method`` and its scan's arguments. For cohorts, the
        methods are "leroux", "icar" and "iid" (with the Laplace engine unless told otherwise),
        "exponential", "weibull" and "logrank", adjusted for all simulated covariates.
    scenarios : dict, or list of dicts
        The simulator's arguments. In one dict, lists are crossed into a grid.
    cluster : list of ids, optional
        Where the effect is planted.
    n_datasets : int
        For each scenario.
    n_replicates, alpha, windows, rng, executor, progress
        As in `ScanOptions`. The executor takes whole data sets.
    checkpoint : path, optional
        A file that records every outcome. The same call resumes from it.
    n_jobs : int, optional
        Processes on this machine; by default one for each core.

    Returns
    -------
    PowerStudy

    Examples
    --------
    >>> study = bs.power_study(
    ...     bs.simulate.grid(5, 5), "counts", methods=["poisson"], cluster=[0, 1, 5],
    ...     scenarios={"effect": [0, 1]}, n_datasets=20, rng=1, n_jobs=1,
    ... )
    >>> study.table["power"].tolist()
    [nan, 1.0]
    """
    check_sites(sites)
    n_datasets = whole_number("n_datasets", n_datasets, 1)
    check_option("n_datasets", n_datasets, _MOST_DATASETS, "A few thousand give precise figures.")
    shared = {
        "n_replicates": whole_number("n_replicates", n_replicates, 1),
        "alpha": alpha,
        "windows": windows,
    }
    settings = check_options(windows, n_replicates, alpha, rng=rng)
    resources = check_resources(n_jobs, executor, progress)
    function = (
        simulator
        if callable(simulator)
        else getattr(simulate, choice("simulator", simulator, _SIMULATORS))
    )
    plan = Plan(
        sites,
        function,
        [] if cluster is None else list(cluster),
        _crossed({} if scenarios is None else scenarios),
        {label: shared | arguments for label, arguments in _labelled(methods).items()},
        n_datasets,
        settings.seed,
    )
    revisions = _rehearse(plan, settings)
    with contextlib.closing(Ledger(None if checkpoint is None else Path(checkpoint))) as ledger:
        if rng is None:
            plan.seed = ledger.settings().get("seed", plan.seed)
        ledger.claim(plan, revisions)
        with Progress("Data sets", plan.n_datasets * len(plan.scenarios), progress) as bar:
            done = ledger.count()
            for batch, outcomes in _run(plan, ledger, resources):
                ledger.record(batch, outcomes)
                done += len(outcomes)
                bar.update(done)
        return _tabled(plan, ledger, settings.alpha)


def _crossed(scenarios: Any) -> list[dict[str, Any]]:
    if isinstance(scenarios, Mapping):
        levels = [
            v if isinstance(v, list | tuple | range) or type(v).__name__ == "ndarray" else [v]
            for v in scenarios.values()
        ]
        scenarios = [
            dict(zip(scenarios, values, strict=True)) for values in itertools.product(*levels)
        ]
    if not scenarios or not all(isinstance(scenario, Mapping) for scenario in scenarios):
        raise InputError(
            "scenarios must be a dict of lists, as in {'effect': [0, 1]}, or a list of dicts."
        )
    return [dict(scenario) for scenario in scenarios]


def _labelled(methods: Any) -> dict[str, dict[str, Any]]:
    def arguments(method: Any) -> dict[str, Any]:
        return {"method": None, **method} if isinstance(method, Mapping) else {"method": method}

    if isinstance(methods, Mapping) and methods:
        return {str(label): arguments(method) for label, method in methods.items()}
    listed = [
        arguments(method)
        for method in (methods if isinstance(methods, list | tuple) else [methods])
    ]
    labels = [
        str(getattr(a["method"], "name", getattr(a["method"], "__name__", a["method"])))
        for a in listed
    ]
    if not labels or len(set(labels)) < len(labels):
        raise InputError(
            f"methods needs one or more distinct names, not [{listing(labels)}]. A dict "
            "can label them."
        )
    return dict(zip(labels, listed, strict=True))


def _rehearse(plan: Plan, settings: Settings) -> dict[str, str | None]:
    """Meet bad settings now, and not in the last scenario. Return each method's revision."""
    signature = inspect.signature(plan.simulator)
    revisions = {}
    for number, scenario in enumerate(plan.scenarios):
        try:
            signature.bind(plan.sites, cluster=None, rng=None, **scenario)
        except TypeError as error:
            known = [
                name for name in list(signature.parameters)[1:] if name not in ("cluster", "rng")
            ]
            raise InputError(
                f"In scenarios: {error}. The simulator takes {listing(known, 20, quote=False)}."
            ) from None
        data = simulated(plan, number, 0)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", BayescanWarning)
            for label, arguments in plan.methods.items():
                notes = Notes()
                study = study_of(data, plan.sites, arguments, notes)
                revisions[label] = _revision(study, arguments)
    stop_if_dry(study, settings, notes)
    return revisions


def _revision(study: Study, arguments: dict[str, Any]) -> str | None:
    """How a method's outcomes differ from those of the first release, if they do."""
    changes = [study.revision()]
    if arguments.get("calibrate") and not study.calibrates_by_default:
        changes.append("its calibrated test looks ahead to further clusters")
    return "; ".join(filter(None, changes)) or None


def _lacking_batches(
    plan: Plan, ledger: Ledger, n_workers: int
) -> Iterator[tuple[int, tuple[int, ...]]]:
    """A scenario and some of its data sets, in batches small enough to keep all workers busy."""
    total = plan.n_datasets * len(plan.scenarios)
    size = max(1, min(_BATCH, total // (8 * n_workers)))
    for first in range(0, plan.n_datasets, size):
        datasets = range(first, min(first + size, plan.n_datasets))
        for scenario in range(len(plan.scenarios)):
            lacking = ledger.lacking(scenario, datasets)
            if lacking:
                yield scenario, lacking


def _run(
    plan: Plan, ledger: Ledger, resources: Resources
) -> Iterator[tuple[Any, list[list[Outcome]]]]:
    executor = resources.executor
    n_workers = resources.n_threads if executor is None else worker_count(executor)
    batches = _lacking_batches(plan, ledger, n_workers)
    if executor is not None:
        yield from run_tasks(executor, run_batch, plan, batches)
    elif n_workers == 1:
        for batch in batches:
            yield batch, run_batch(plan, batch)
    else:
        # Small scans hold the GIL, so threads would not help. loky's processes, unlike the
        # standard library's, need no `if __name__ == "__main__"` in the user's script.
        from joblib.externals.loky import ProcessPoolExecutor

        pool = ProcessPoolExecutor(n_workers, timeout=30)
        try:
            yield from run_tasks(pool, run_batch, plan, batches)
        finally:
            pool.shutdown(kill_workers=True)


def _tabled(plan: Plan, ledger: Ledger, alpha: float) -> PowerStudy:
    alphas = {label: arguments["alpha"] for label, arguments in plan.methods.items()}
    rows = []
    default = inspect.signature(plan.simulator).parameters.get("effect")
    for number, scenario in enumerate(plan.scenarios):
        is_null = not plan.cluster or scenario.get("effect", default.default if default else 1) == 0
        shown = {name: _cell(value) for name, value in scenario.items()}
        rows += [shown | row for row in scenario_rows(ledger.outcomes(number), alphas, is_null)]
    table = pd.DataFrame(rows)
    names = list(dict.fromkeys(name for scenario in plan.scenarios for name in scenario))
    factors = [name for name in names if table[name].nunique(dropna=False) > 1]
    return PowerStudy(table[[*names, *table.columns.drop(names)]], factors, alpha, plan.seed)


def _cell(value: Any) -> Any:
    if isinstance(value, pd.Series):
        return value.sum()
    return value if pd.api.types.is_scalar(value) else getattr(value, "__name__", str(value))
