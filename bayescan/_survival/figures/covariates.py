"""The figures of the covariates' effects, for the reports of every survival scan."""

from functools import partial
from typing import Any

import pandas as pd

from bayescan._common.arrays import Array
from bayescan._report.presenter import Figures
from bayescan._survival.estimators.effects import curved_terms, effect_curve, without_curves
from bayescan._tables.formula.design import Design


def covariate_figures(design: Design, ratios: pd.DataFrame, draws: Array, kind: str) -> Figures:
    """With one row of `draws`, a curve has no band. `kind` is that of the intervals."""

    def forest() -> Any:
        from bayescan._survival.figures import plots

        return plots.forest(without_curves(ratios, design), None)

    def curve(name: str) -> Any:
        from bayescan._survival.figures import plots

        return plots.effect(effect_curve(design, draws, name), None)

    figures: Figures = {}
    if len(without_curves(ratios, design)):
        caption = (
            "The hazard ratio of each covariate, for one unit or against its first level, with its "
            f"95% {kind} interval."
        )
        figures["hazard_ratios"] = caption, forest
    for number, name in enumerate(curved_terms(design), 1):
        caption = f"The hazard ratio at each value of {name}, against its median."
        figures[f"effect_{number}"] = caption, partial(curve, name)
    return figures
