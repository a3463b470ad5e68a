"""What a family of data tells the report. The report itself knows no family."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array
from bayescan._common.errors import InputError, counted, whole_number
from bayescan._inference.findings import CHANCE, Cluster, Findings
from bayescan._inference.study import Study
from bayescan._report.export.disclosure import Disclosure
from bayescan._report.figures.colours import MEMBERSHIP, Layer
from bayescan._report.text.wording import Excess, Section, capitalised, figure, ratio_text
from bayescan._report.versions import installed
from bayescan._tables.formula.words import formula_words

if TYPE_CHECKING:
    from bayescan._formats.bindings import Binding

Figures = dict[str, tuple[str, Callable[[], Any]]]
MOST_DRAWN = 3  # Clusters that get a figure of their own.


class Presenter(ABC):
    """A scan's words, figures and extra tables.

    `bindings` save the family's objects. `ways` say what high and low mean in its field.
    """

    bindings: ClassVar[Sequence[Binding]] = ()
    ways: Mapping[str, str] = MappingProxyType({"high": "higher values", "low": "lower values"})

    fit: Any = None
    selection: Any = None
    coefficients: Any = None
    hazard_ratios: Any = None
    n_components: Any = None

    def __init__(self, findings: Findings, versions: dict[str, str] | None = None) -> None:
        self.findings = findings
        self.study = findings.study
        self.versions = versions or installed(self.libraries())

    def libraries(self) -> list[str]:
        """Those whose versions a methods paragraph gives, besides the usual ones."""
        return []

    def cited_versions(self) -> dict[str, str]:
        """Of the `versions`, those of the software that ran."""
        return self.versions

    def title(self) -> str:
        return capitalised(self.study.about.title)

    @abstractmethod
    def data(self) -> str:
        """What was scanned, as in '900 patients at 9 sites'."""

    @property
    def quantity(self) -> str:
        """What may vary over the map, as in 'the hazard'."""
        return "the outcome"

    @property
    def ratio_name(self) -> str:
        """What a shrunken ratio is, as in 'hazard ratio'."""
        return "ratio" if self.findings.fit.own_unit is None else "difference"

    def ratio_text(self, ratio: float) -> str:
        fit = self.findings.fit
        shown = fit.shown(ratio)
        return ratio_text(shown) if fit.own_unit is None else figure(shown, 3)

    def interval_text(
        self, ratio: float, lower: float, upper: float, kind: str = "interval"
    ) -> str:
        limits = f"{self.ratio_text(lower)} to {self.ratio_text(upper)}"
        return f"{self.ratio_text(ratio)} (95% {kind} {limits})"

    def support(self, row: dict[str, Any]) -> str:
        """What a cluster's shrunken ratio rests on, as in '120 events'."""
        return ""

    def effect(self, row: dict[str, Any]) -> str:
        """Sentences on how much a cluster differs, where it has no shrunken ratio."""
        return ""

    def ordinary_effect(self, row: dict[str, Any]) -> str:
        """Beside a shrunken ratio, the one that the published method gives, as a phrase."""
        return ""

    def absolute_effect(self, number: int) -> str:
        """A sentence on what a cluster's ratio comes to, in people."""
        return ""

    def excess(self, number: int) -> Excess | None:
        """The number of people in that sentence."""
        return None

    def variation_by_term(self) -> str:
        """A sentence on how variation divides between the sites and other groups."""
        return ""

    def published_part(self) -> tuple[str, list[str]]:
        """Where the calibrated test decides: the published method's heading, and its own points."""
        return "The published method", []

    def contrast(self, cluster: Cluster) -> str:
        """A sentence on which variables differ in a cluster, and how."""
        return ""

    def measure_label(self, label: str) -> str:
        return label

    def estimates(self) -> tuple[str, Layer] | None:
        """The name and the layer of the sites' estimates, with which a report's map opens."""
        return None

    def layers(self) -> dict[str, Layer]:
        """Values by site that the report's map can show, by name."""
        layers = {}
        if (estimates := self.estimates()) is not None:
            name, layer = estimates
            layers[name] = layer
        if (shares := self.findings.membership) is not None:
            layers["Membership"] = Layer(shares, MEMBERSHIP, "share")
        return layers

    def released(
        self, disclosure: Disclosure
    ) -> tuple[list[Section], Figures, dict[str, Layer], dict[str, pd.DataFrame]]:
        """What a release may hold of this family's own sections, figures, layers and tables."""
        return [], {}, {}, {}

    def way(self, cluster: Cluster) -> str:
        return self.ways.get(cluster.columns.get("direction", ""), "")

    def qualifications(self) -> list[str]:
        """Sentences without which the report's first one would mislead."""
        return []

    def assumption(self) -> str:
        """In a plain sentence, what the uncalibrated test takes for granted."""
        return ""

    def caveats(self) -> list[str]:
        """Paragraphs that follow the clusters."""
        return []

    def table_notes(self) -> list[str]:
        """What to know before reading the table of inside and outside."""
        return []

    def table_caption(self) -> str:
        """What the caption of that table adds."""
        return ""

    def sections(self) -> list[Section]:
        return []

    def data_methods(self, is_release: bool) -> list[str]:
        """Paragraphs on the outcome and the covariates, which follow that on the data."""
        return []

    def interval_methods(self) -> str:
        """Sentences on the intervals that are not those of shrunken effects."""
        return ""

    def appendix(self) -> list[Section]:
        return []

    def methods(self) -> list[str]:
        """Paragraphs on the model, which follow that on the search."""
        return []

    def figures(self) -> Figures:
        return {}

    def json(self) -> dict[str, Any]:
        return {}

    def tables(self) -> dict[str, pd.DataFrame]:
        return {}

    def offers(self) -> dict[str, Callable[..., Any]]:
        """The methods of `ScanResult` that only some scans have, by name."""
        return {}

    def cluster(self, number: int) -> Cluster:
        clusters = self.findings.clusters
        if whole_number("cluster", number, 1) > len(clusters):
            raise InputError(f"There is no cluster {number}: this result has {len(clusters)}.")
        return clusters[number - 1]

    def numbered(self, number: int) -> tuple[Any, Array]:
        """The study in which a cluster was found, and its mask there."""
        cluster = self.cluster(number)
        return self.findings.study_of(cluster), self.study.within(cluster.window)

    def for_leaders(self, name: str, caption: str, plot: Callable[[int], Any]) -> Figures:
        """One figure for each of the leading clusters. `caption` has a place for the number."""
        leaders = self.findings.ranked()[:MOST_DRAWN]
        return {f"{name}_{n}": (caption.format(n), partial(plot, n)) for n, _ in leaders}

    def foremost(self) -> list[int]:
        """The numbers of the areas that are more than chance, broad slopes only if all are."""
        sure = [item for item in self.findings.ranked() if item[1].verdict != CHANCE]
        bordered = [number for number, cluster in sure if not cluster.columns.get("broad_slope")]
        return bordered or [number for number, _ in sure]


def headcount_text(study: Study) -> str:
    everywhere = np.ones(len(study.sites), dtype=bool)
    people = counted(study.headcount(everywhere), *study.called)
    if study.called[0] == "site":
        return people
    return f"{people} at {counted((study.counts > 0).sum(), 'site')}"


def data_sentence(data: str, study: Study) -> str:
    adjusted = f" Adjusted for {formula_words(study.about.formula)}." if study.about.formula else ""
    return f"Data: {data}.{adjusted}"


def picking_caveat(findings: Findings) -> list[str]:
    """For a scan whose clusters have an ordinary ratio, and no shrunken one."""
    if not findings.clusters or "shrunk_ratio" in findings.clusters[0].columns:
        return []
    return [
        "The scan picked each cluster for being extreme, so its ratio tends to be too far from 1."
    ]
