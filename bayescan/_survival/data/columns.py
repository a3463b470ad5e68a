"""How a table describes patients."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from bayescan._common.errors import InputError, choice, number_within, whole_number
from bayescan._common.limits import MAX_IMPUTATIONS, check_option
from bayescan._field.terms.registry import read_formula
from bayescan._survival.data.population import YEARS_PER_UNIT
from bayescan._survival.keywords import CASE_WEIGHTS, MISSING, N_IMPUTATIONS
from bayescan._tables.formula.parsing import Formula


@dataclass(frozen=True, kw_only=True)
class CohortColumns:
    """See `scan_survival`."""

    duration_col: Hashable | None = None
    event_col: Hashable | None = None
    site_col: Hashable | None = None
    formula: str | None = None
    event_value: Any = None
    entry_col: Hashable | None = None
    start_col: Hashable | None = None
    end_col: Hashable | None = None
    strata: Hashable | Sequence[Hashable] | None = None
    missing: str = "raise"
    x: Hashable | None = None
    y: Hashable | None = None
    crs: Any = None
    subject_col: Hashable | None = None
    periods: Sequence[float] | None = None
    max_duration: float | None = None
    closing_date: Any = None
    time_unit: str | None = None
    competing_value: Any = None
    censored_value: Any = None
    recurrent: bool = False
    population_hazard_col: Hashable | None = None
    life_table: Any = None
    age_col: Hashable | None = None
    sex_col: Hashable | None = None
    year_col: Hashable | None = None
    case_weight_col: Hashable | None = None
    case_weights: str = "sampling"
    n_imputations: int = N_IMPUTATIONS
    imputation_col: Hashable | None = None

    @cached_property
    def parsed(self) -> Formula:
        return read_formula(self.formula)

    @property
    def is_excess(self) -> bool:
        return self.life_table is not None or self.population_hazard_col is not None

    def check(self) -> None:
        """Refuse options that contradict each other, or that no valid model combines."""
        choice("missing", self.missing, MISSING)
        self._check_weights()
        self._check_imputation()
        if self.time_unit is not None:
            choice("time_unit", self.time_unit, YEARS_PER_UNIT)
        if self.max_duration is not None:
            number_within("max_duration", self.max_duration, 0, math.inf, ends="(]")
        models = {
            "recurrent=True": self.recurrent,
            "competing_value": self.competing_value is not None,
            "life_table": self.life_table is not None,
            "population_hazard_col": self.population_hazard_col is not None,
        }
        asked = [name for name, is_asked in models.items() if is_asked]
        if len(asked) > 1:
            raise InputError(f"{' and '.join(asked)} cannot be combined. Choose one.")
        if self.recurrent and self.subject_col is None:
            raise InputError("recurrent=True needs subject_col, which says whose each row is.")
        if self.competing_value is not None and self.periods is not None:
            raise InputError(
                "competing_value and periods cannot be combined. Give strata for a covariate whose "
                "effect changes, or model the cause-specific hazard with event_value alone."
            )
        for_life_table = (self.age_col, self.sex_col, self.year_col)
        if self.life_table is None and any(name is not None for name in for_life_table):
            raise InputError(
                "age_col, sex_col and year_col go with life_table. Covariates go in formula."
            )

    def _check_weights(self) -> None:
        choice("case_weights", self.case_weights, CASE_WEIGHTS)
        if self.case_weight_col is None:
            if self.case_weights != "sampling":
                raise InputError("case_weights needs case_weight_col, the column of the weights.")
        elif self.case_weights == "frequency" and self.subject_col is not None:
            raise InputError(
                "case_weights='frequency' and subject_col cannot be combined, since a row then "
                "stands for several patients. Repeat the rows, with an id for each patient."
            )
        elif self.recurrent:
            raise InputError(
                "case_weight_col and recurrent=True cannot be combined. Model the first event."
            )

    def _check_imputation(self) -> None:
        count = whole_number("n_imputations", self.n_imputations, 2)
        check_option("n_imputations", count, MAX_IMPUTATIONS, "A few dozen are enough.")
        if self.missing != "impute" and count != N_IMPUTATIONS:
            raise InputError("n_imputations goes with missing='impute'. Give that, or neither.")
        if self.imputation_col is not None and self.missing in ("impute", "indicator"):
            raise InputError(
                f"imputation_col and missing={self.missing!r} cannot be combined: your imputations "
                "leave no gaps. Choose one."
            )
        if self.missing == "impute" and self.subject_col is not None:
            raise InputError(
                "missing='impute' and subject_col cannot be combined, since the imputer takes each "
                "row for a patient. Impute the patients elsewhere, and give imputation_col."
            )
