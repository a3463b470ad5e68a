"""The patients' covariates in several groups, as a paper's first table has them."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array
from bayescan._common.ids import id_key
from bayescan._report.export.disclosure import Disclosure
from bayescan._report.text.wording import alike, figure
from bayescan._survival.data.cohort import Cohort
from bayescan._tables.formula.syntax import is_categorical_in


def table_one(
    cohort: Cohort,
    groups: Mapping[str, Array],
    disclosure: tuple[Disclosure, list[Array]] | None = None,
) -> pd.DataFrame:
    """`groups` are masks of the rows; a patient counts with their first row in each.

    A release gives its pieces as masks of the rows too. It gets means, since a quartile is one
    patient's value, and no covariate that has a small count in a piece.
    """
    order = np.argsort(cohort.entry, kind="stable")

    def firsts(rows: Array) -> Array:
        return (own := order[rows[order]])[np.unique(cohort.subject[own], return_index=True)[1]]

    patients = {name: firsts(rows) for name, rows in groups.items()}
    found = {"Patients": [f"{len(rows):,}" for rows in patients.values()]}
    pieces = list(map(firsts, disclosure[1])) if disclosure else []
    for name, column in cohort.design.covariates.drop(
        columns=["period"] * bool(len(cohort.cuts))
    ).items():
        has_levels = (
            column.dtype.name == "category"
            or column.nunique() <= 2
            or is_categorical_in(cohort.design.formula, name)
        )
        column = column.astype("category") if has_levels else column
        codes = column.cat.codes.to_numpy() + 1 if has_levels else column.notna().to_numpy(int)
        if disclosure and not all(
            disclosure[0].is_safe(np.bincount(codes[rows])) for rows in pieces
        ):
            found[name] = ["withheld"] * len(groups)
            continue
        parts = [column.iloc[rows].dropna() for rows in patients.values()]
        if has_levels:
            levels = column.cat.categories
            for level in levels[1:] if list(levels) == [0, 1] else levels:
                found[name if list(levels) == [0, 1] else f"{name}: {id_key(level)}"] = [
                    f"{(part == level).sum():,} ({(part == level).mean():.1%})"
                    if len(part)
                    else "-"
                    for part in parts
                ]
        elif disclosure:
            found[f"{name}, mean (sd)"] = [
                "{} ({})".format(*alike([part.mean()], part.std()), figure(part.std(), 3)).replace(
                    ",", ""
                )
                for part in parts
            ]
        else:
            found[f"{name}, median (quartiles)"] = [
                "{} ({}; {})".format(*alike(part.quantile([0.5, 0.25, 0.75]))).replace(",", "")
                for part in parts
            ]
        if column.hasnans:
            found[f"{name}: missing"] = [
                f"{len(rows) - len(part):,}"
                for rows, part in zip(patients.values(), parts, strict=True)
            ]
    return pd.DataFrame.from_dict(found, "index", columns=list(groups)).rename_axis("covariate")
