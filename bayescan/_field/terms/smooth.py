"""s(x): a smooth effect of a measurement, which chooses its own flexibility.

The straight part is the coefficient of x, and this term holds the bends.
"""

from __future__ import annotations

from typing import Any, ClassVar

import numpy as np
import pandas as pd

from bayescan._common.errors import InputError
from bayescan._field.terms.designs import ByColumns
from bayescan._field.terms.normal import Independent
from bayescan._field.terms.splines import Bends
from bayescan._field.terms.term import (
    N_POSITIONS,
    Draws,
    Effect,
    Rows,
    Setting,
    WrittenTerm,
    positions,
    single_column,
)
from bayescan._tables.formula.parsing import FormulaTerm

_FEWEST_VALUES = 4


class Smooth(WrittenTerm):
    options: ClassVar[dict[str, int]] = {"k": 20}
    shows_main_effect = False

    def __init__(self, written: FormulaTerm, setting: Setting) -> None:
        super().__init__(written, setting)
        self._column = single_column(written, setting)
        self._covariate = setting.column_names[self._column]
        self._values = setting.rows.matrix[:, self._column]
        self._bends = Bends(*np.unique(self._values, return_counts=True), written.options["k"])
        self.prior = Independent(np.full(self._bends.size, np.nan), self.scale)
        self.dimension = f"{self.slug}_bend", range(self._bends.size)
        self.words = f"a penalised cubic spline of {self._covariate}"
        self.caption = (
            f"The {{ratio}} at each value of {self._covariate} against its median, with the 95% "
            "credible band. The data chose how far the curve bends."
        )

    def design(self, rows: Rows) -> ByColumns:
        return ByColumns(self._bends.at(rows.matrix[:, self._column]))

    def effect(self, draws: Draws, at: Any = None, reference: Any = None) -> Effect:
        if at is None:
            # The ends leave out the rarest values, which could be single patients'.
            lowest, highest = np.quantile(self._values, [0.01, 0.99])
            at = np.linspace(lowest, highest, N_POSITIONS)
        values = positions("at", at)
        base = positions("reference", np.median(self._values) if reference is None else reference)
        if len(base) > 1:
            raise InputError(f"reference must be one number, not {reference!r}.")
        straight = np.outer(draws["coefficient"][:, self._column], values - base)
        bent = draws[self.variable] @ (self._bends.at(values) - self._bends.at(base)).T
        index = pd.Index(values, name=self._covariate)
        return Effect(straight + bent, index, "curve", f"against {base[0]:.4g}")

    @classmethod
    def check(cls, written: FormulaTerm, setting: Setting) -> None:
        name = written.argument
        is_number = "[T." not in setting.column_names[written.columns[0]]
        if not is_number:
            raise InputError(
                f"The term {written.name!r} needs numbers, and {name!r} is read as categories. "
                f"Give its column a numeric type, or write {name} or (1 | {name})."
            )
        n_values = len(np.unique(setting.rows.matrix[:, single_column(written, setting)]))
        if n_values < _FEWEST_VALUES:
            raise InputError(
                f"The term {written.name!r} needs at least {_FEWEST_VALUES} distinct values, and "
                f"{name!r} has {n_values}. Write {name}, or C({name}) for an effect of each value."
            )
