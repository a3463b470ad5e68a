"""What a scan needs to know of its data (a study), and of what its method fits to them."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array
from bayescan._common.errors import InputError, Notes
from bayescan._engine.problem import Problem
from bayescan._engine.replicates import Resources
from bayescan._engine.scanner import Scanner
from bayescan._space.sites.sites import Sites
from bayescan._space.windows.window_set import Window, WindowSet

if TYPE_CHECKING:
    from bayescan._field.scan.window_posterior import WindowPosterior


@dataclass(frozen=True)
class Context:
    """One round of a scan. `key` seeds all that is random in it."""

    windows: WindowSet
    direction: int
    key: tuple[int, ...]
    resources: Resources
    notes: Notes
    calibrate: bool


class About(NamedTuple):
    """A method: its name, a few words, how its replicates arise, and whom to cite."""

    name: str
    title: str
    is_directed: bool
    null_model: str
    sources: tuple[str, ...] = ()
    formula: str | None = None


@dataclass(frozen=True, eq=False)
class Study(ABC):
    """Checked data on sorted sites, with a method. `inside` is a mask of the sites."""

    sites: Sites

    nouns: ClassVar[tuple[str, str]] = "individual", "individuals"
    calibrates_by_default: ClassVar[bool] = False

    @property
    @abstractmethod
    def about(self) -> About: ...

    @property
    @abstractmethod
    def counts(self) -> Array:
        """The individuals at each site."""

    @abstractmethod
    def fit(self, context: Context) -> Fit:
        """Whatever the method fits or chooses before the scan."""

    @abstractmethod
    def without(self, inside: Array) -> Self:
        """The study of the other sites' data."""

    @abstractmethod
    def measures(
        self, inside: Array, quartiles: bool | None = None
    ) -> dict[tuple[str, str], float]:
        """Descriptive figures of the data at some sites, by variable and measure."""

    @abstractmethod
    def by_site(self) -> pd.DataFrame:
        """The data's own columns for each site."""

    @property
    def extents(self) -> Array:
        """What the limits on windows count at each site. A site with none is in no window."""
        return self.counts

    @property
    def limited(self) -> str:
        """What `extents` are, in words."""
        return self.called[1]

    @property
    def called(self) -> tuple[str, str]:
        """What readers call the individuals: sites, where each holds just one value."""
        is_by_site = self.nouns == Study.nouns and self.counts.max() == 1
        return ("site", "sites") if is_by_site else self.nouns

    def tallies(self, inside: Array) -> list[float]:
        """Every count of people there that a report may state, or let a reader work out."""
        return [self.headcount(inside)]

    def cases_by_level(self) -> Array | None:
        """The cases at each level of each covariate, on which adjusted expected counts rest."""
        return None

    def averaged(self, inside: Array) -> Array | None:
        """The people's values there whose means a report states, with a column for each mean."""
        return None

    @property
    def shows_individuals(self) -> bool:
        """Whether some site's figures are one patient's."""
        return False

    def within(self, window: Window) -> Array:
        """The mask that `headcount`, `measures` and `describe` take: of sites, or of cells."""
        inside = np.zeros(len(self.sites), bool)
        inside[window.members] = True
        return inside

    def headcount(self, inside: Array) -> float:
        return self.counts[inside].sum()

    def overview(self) -> dict[str, str]:
        """What a dry run says of the data, by topic."""
        return {}

    @property
    def n_cases(self) -> float | None:
        """All cases, if clusters have observed and expected ones to draw a Lorenz curve from."""
        return None

    @property
    def lists_all(self) -> bool:
        """Whether secondary clusters are listed although they are not significant."""
        return False

    @property
    def has_periods(self) -> bool:
        return False

    def why_not_sequential(self) -> str | None:
        """Why clusters cannot be removed one by one; None if they can."""
        return None

    def why_not_calibrated(self) -> str | None:
        """Why the method has no calibrated test, and the way out; None if it has one."""
        return "Leave calibrate out."

    def revision(self) -> str | None:
        """How the method's outcomes differ from those of the first release, if they do.

        A checkpoint records this, and refuses to mix outcomes of two revisions.
        """
        return None

    @property
    def sites_are_people(self) -> bool:
        """Whether drawing the sites would show where single patients live."""
        return False


@dataclass(frozen=True, eq=False)
class Fit(ABC):
    """A study that is ready to be scanned."""

    study: Study

    # Whether the published test has a background of its own, and so is run beside the calibrated
    # one whichever decides.
    keeps_published: ClassVar[bool] = False

    @abstractmethod
    def problem(self, direction: int) -> Problem:
        """The published statistic, with its null model."""

    @abstractmethod
    def describe(
        self, inside: Array, direction: int, n_clusters: int, notes: Notes
    ) -> dict[str, Any]:
        """The method's own columns for one of `n_clusters` clusters."""

    def calibration(self, windows: WindowSet, direction: int) -> Scanner | None:
        """A statistic and a null model that allow for the map's background variation."""
        return None

    def window_posterior(self, calibration: Scanner) -> WindowPosterior | None:
        return None

    @property
    def own_unit(self) -> float | None:
        """None if site effects are log ratios. Else they are differences, held in this unit."""
        return None

    def shown(self, ratio: float) -> float:
        """The exponential of an effect, on the scale that users read."""
        if self.own_unit is None:
            return ratio
        return self.own_unit * math.log(ratio) if ratio else -math.inf

    def background_p_value(self, groups: Array) -> float:
        """A check for variation between sites, besides that between some `groups` of them."""
        return math.nan

    def over_time(self, window: Window) -> tuple[str, Array, Array]:
        """For a cylinder's sites: what is counted, observed and expected in each period."""
        raise InputError("A timeline is for a scan with windows=Cylinders(...).")

    def review(self, clusters: list[Any], notes: Notes) -> None:
        """Warn of whatever is doubtful about the clusters that were found."""
        return None

    def report(self, index: Array) -> Array:
        """The statistic that users read, from the published index."""
        return index

    def estimates(self) -> dict[str, float]:
        """What a power study averages, besides the tests."""
        return {}

    def measures(self, inside: Array) -> dict[tuple[str, str], float]:
        """What the fit adds to the study's `measures`."""
        return {}

    def by_site(self) -> pd.DataFrame:
        return self.study.by_site()


def high_or_low(excess: float) -> str:
    return "high" if excess > 0 else "low"
