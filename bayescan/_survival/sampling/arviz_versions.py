"""All that differs between ArviZ 0.x (InferenceData) and 1.x (DataTree)."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array
from bayescan._common.caches import import_arviz


def inference_data(
    groups: dict[str, dict[str, Array]], coords: dict[str, Any], dims: dict[str, list[str]]
) -> Any:
    arviz = import_arviz()
    groups = {name: group for name, group in groups.items() if group}
    if arviz.__version__.startswith("0."):
        return arviz.from_dict(**groups, coords=coords, dims=dims)
    return arviz.from_dict(groups, coords=coords, dims=dims)


def add_groups(data: Any, source: Any, names: list[str]) -> None:
    """Copy those of some groups that `source` has."""
    for name in names:
        if not hasattr(source, name):
            continue
        if import_arviz().__version__.startswith("0."):
            data.add_groups({name: source[name]})
        else:
            data[name] = source[name]


def worst_diagnostics(draws: dict[str, Array]) -> tuple[float, float]:
    """The largest R-hat and the smallest bulk effective sample size."""
    columns = [values.reshape(*values.shape[:2], -1) for values in draws.values() if values.size]
    data = inference_data({"posterior": {"all": np.concatenate(columns, axis=2)}}, {}, {})
    arviz = import_arviz()
    return float(arviz.rhat(data)["all"].max()), float(arviz.ess(data)["all"].min())


def compare_by_loo(models: dict[str, Any]) -> pd.DataFrame:
    """ArviZ's table, best model first, under one set of column names."""
    arviz = import_arviz()
    options = {"ic": "loo"} if arviz.__version__.startswith("0.") else {"round_to": "none"}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # The table says the same, in `max_pareto_k`.
        scores = {name: arviz.loo(data, pointwise=True) for name, data in models.items()}
        table = arviz.compare(scores, **options).rename(columns={"elpd_loo": "elpd", "p_loo": "p"})
    table = table[["rank", "elpd", "se", "p", "elpd_diff", "dse", "weight"]]
    largest = {name: float(score.pareto_k.max()) for name, score in scores.items()}
    return table.assign(elpd_diff=table["elpd_diff"].abs(), max_pareto_k=pd.Series(largest))
