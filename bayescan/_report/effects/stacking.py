"""All the terms of a fit, as the two tables of a result's folder."""

from collections.abc import Mapping
from typing import Any

import pandas as pd


def term_tables(fit: Any) -> dict[str, pd.DataFrame]:
    """For a full folder: how much each term varies, and all their effects."""
    effects = {name: fit.effect(name) for name in fit.terms.index}
    return {"terms": fit.terms.reset_index(), "effects": stacked(effects)}


def stacked(effects: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """One table, with each row's `term`, and the level, site, value or time that it is `at`."""
    tables = {}
    for name, table in effects.items():
        labels = [list(label) if isinstance(label, tuple) else label for label in table.index]
        tables[name] = table.reset_index(drop=True)
        tables[name].insert(0, "at", pd.Series(labels, dtype=object))
    return pd.concat(tables, names=["term", None]).reset_index("term").reset_index(drop=True)
