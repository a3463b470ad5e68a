"""over_space(x): a slope that varies over the map.

Row i gains (x_i − mean) × ψ[site], with ψ a field of the frailties' kind and with its own σ and ρ.
The coefficient of x is the map's general slope. The frailties are then the sites' effects at the
mean of x.
"""

from __future__ import annotations

from typing import Any

import pandas as pd

from bayescan._common.errors import InputError
from bayescan._field.terms.designs import ByLevel
from bayescan._field.terms.term import (
    Draws,
    Effect,
    Rows,
    Setting,
    SiteTerm,
    WrittenTerm,
    refuse_positions,
    single_column,
)
from bayescan._tables.formula.parsing import FormulaTerm


class OverSpace(SiteTerm, WrittenTerm):
    def __init__(self, written: FormulaTerm, setting: Setting) -> None:
        WrittenTerm.__init__(self, written, setting)
        SiteTerm.__init__(self, setting, self.scale, rho_name=f"rho_{self.slug}")
        self._column = single_column(written, setting)
        self.unit = setting.spread[self._column]
        self.words = (
            f"a slope of {written.argument} that varied between sites, under a prior of the same "
            "kind as the sites' own effects"
        )
        self.caption = (
            f"The {{ratio}} for one unit of {written.argument} at each site, as a posterior mean. "
            "White is the average. Sites with few events are drawn towards their neighbours."
        )

    def design(self, rows: Rows) -> ByLevel:
        return ByLevel(rows.site, rows.standardised[:, self._column])

    def effect(self, draws: Draws, at: Any = None, reference: Any = None) -> Effect:
        refuse_positions(self.name, at, reference)
        slopes = draws["coefficient"][:, [self._column]] + draws[self.variable]
        return Effect(slopes, self.site_ids, "map", f"for {self.written.argument}")

    @classmethod
    def check(cls, written: FormulaTerm, setting: Setting) -> None:
        values = pd.Series(setting.rows.matrix[:, single_column(written, setting)])
        if values.groupby(setting.rows.site).nunique().max() < 2:
            raise InputError(
                f"The term {written.name!r} needs a covariate that varies within sites, and "
                f"{written.argument!r} has one value at each. A site's slope could not be told "
                f"from its level. Write {written.argument} or s({written.argument})."
            )
