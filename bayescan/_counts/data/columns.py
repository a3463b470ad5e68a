"""Which columns hold what, in a table of cases."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any

from bayescan._common.errors import choice
from bayescan._counts.keywords import CountKeywords
from bayescan._space.sites.joins import Where


@dataclass(frozen=True, kw_only=True)
class CountColumns(CountKeywords):
    """With where the rows lie, and the keywords of `scan_counts` that commands read from files."""

    where: Where = field(default_factory=Where)
    population: Any = None
    weights: Any = None
    date_col: Hashable | None = None

    @property
    def at_risk(self) -> dict[str, Hashable]:
        options = "population_col", "expected_col", "controls_col"
        return {option: name for option in options if (name := getattr(self, option)) is not None}

    @property
    def has_people(self) -> bool:
        return bool(self.at_risk) or self.population is not None

    @property
    def drops_missing(self) -> bool:
        return choice("missing", self.missing, ("raise", "drop")) == "drop"

    def given(self, *options: str) -> list[str]:
        """Those of these options that the user gave."""
        return [option for option in options if getattr(self, option) is not None]
