"""What a scan needs to know of its data and its method."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array
from bayescan._common.errors import Notes
from bayescan._engine.problem import Problem
from bayescan._engine.replicates import Resources
from bayescan._engine.scanner import Scanner
from bayescan._space.sites import Sites
from bayescan._space.window_set import WindowSet


@dataclass
class Context:
    """One round of a scan. `key` seeds all that is random in it."""

    windows: WindowSet
    direction: int
    key: tuple[int, ...]
    resources: Resources
    notes: Notes


class About(NamedTuple):
    """A method: its name, a few words, how its replicates arise, and whom to cite."""

    name: str
    title: str
    is_directed: bool
    null_model: str
    sources: tuple[str, ...] = ()
    formula: str | None = None


@dataclass
class Study(ABC):
    """Checked data on sorted sites, with a method. `inside` is always a mask of the sites."""

    sites: Sites

    nouns: ClassVar[tuple[str, str]] = "individual", "individuals"

    @property
    @abstractmethod
    def about(self) -> About: ...

    @property
    @abstractmethod
    def counts(self) -> Array:
        """The individuals at each site."""

    @abstractmethod
    def problem(self, direction: int) -> Problem: ...

    @abstractmethod
    def without(self, inside: Array) -> "Study":
        """The study on the other sites' data, not yet prepared."""

    @abstractmethod
    def describe(
        self, inside: Array, direction: int, n_clusters: int, notes: Notes
    ) -> dict[str, Any]:
        """The method's own columns for one of `n_clusters` clusters."""

    @abstractmethod
    def measures(
        self, inside: Array, quartiles: bool | None = None
    ) -> dict[tuple[str, str], float]:
        """Descriptive figures of the data at some sites, by variable and measure."""

    @abstractmethod
    def by_site(self) -> pd.DataFrame:
        """The method's own columns for each site. The last one is what a map shades."""

    def prepared(self, context: Context) -> "Study":
        """The study with whatever its method fits or chooses before the scan."""
        return self

    def calibration(self, windows: WindowSet, direction: int) -> Scanner | None:
        """A second test, which gives each cluster its calibrated p-value."""
        return None

    def report(self, index: Array) -> Array:
        return index

    @property
    def sites_are_people(self) -> bool:
        """Whether drawing the sites would show where single patients live."""
        return False


def high_or_low(excess: float) -> str:
    return "high" if excess > 0 else "low"


def ratio(above: Any, below: Any) -> Any:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.divide(above, below)
