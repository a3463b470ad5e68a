"""What the report's interactive map holds, and the table of areas that goes with it."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from bayescan._report.figures.colours import Layer, cluster_colour, cluster_line, cluster_opacity
from bayescan._report.presenter import Presenter
from bayescan._report.tables import cluster_table, site_table, timeline_table
from bayescan._report.text.areas import brief_place, verdict_words
from bayescan._report.text.wording import capitalised, figure, headcount_figure, ratio_text

# Of each kind of ratio, the columns of its limits. An area shows the first kind that it has.
_RATIOS = {
    "shrunk_ratio": ("shrunk_lower", "shrunk_upper"),
    "shrunk_effect": ("shrunk_lower", "shrunk_upper"),
    "hazard_ratio": ("hr_lower", "hr_upper"),
    "relative_risk": ("relative_risk_lower", "relative_risk_upper"),
    "observed_over_expected": ("observed_over_expected_lower", "observed_over_expected_upper"),
}
_RATIO_NAMES = {"relative_risk": "relative risk", "observed_over_expected": "observed / expected"}
_COUNTS = {"n_events": "Events", "observed": "Observed", "expected": "Expected"}
_MOST_TIMELINES = 20
_MOST_WITH_EXCESS = 10
_MOST_TOLD_OF_A_SITE = 9


@dataclass
class MapContent:
    """`clusters` and `sites` are tables. Where sites are people, a square needs `least` of them.

    In a release, `clusters` lacks the figures that are withheld.
    """

    presenter: Presenter
    clusters: pd.DataFrame
    sites: pd.DataFrame
    layers: dict[str, Layer]
    timelines: dict[int, pd.DataFrame] = field(default_factory=dict)
    least: int = 1

    @classmethod
    def whole(cls, presenter: Presenter) -> "MapContent":
        findings = presenter.findings
        timelines = {
            number: timeline_table(findings, cluster)
            for number, cluster in findings.ranked()[:_MOST_TIMELINES]
            if cluster.window.span
        }
        clusters = cluster_table(findings)
        return cls(presenter, clusters, site_table(findings), presenter.layers(), timelines)

    def _has(self, column: str) -> bool:
        return column in self.clusters and bool(self.clusters[column].notna().any())

    def _figures(self, column: str) -> list[str]:
        values = self.clusters[column].astype(object)
        return [figure(float(value) if type(value) is int else value, 3) for value in values]

    @property
    def _ratio(self) -> str | None:
        return next((name for name in _RATIOS if self._has(name)), None)

    def _ratio_cells(self, name: str) -> list[str]:
        def text(value: float) -> str:
            return figure(value, 3) if name == "shrunk_effect" else ratio_text(value)

        cells = []
        for value, lower, upper in self.clusters.reindex(columns=[name, *_RATIOS[name]]).to_numpy():
            limits = "" if pd.isna(lower) else f" ({text(lower)} to {text(upper)})"
            cells.append("-" if pd.isna(value) else f"{text(value)}{limits}")
        return cells

    def _excess_column(self) -> dict[str, list[str]]:
        leaders = {number for number, _ in self.presenter.findings.ranked()[:_MOST_WITH_EXCESS]}
        heading = ""
        cells = []
        for number, ratio in enumerate(self.clusters["shrunk_ratio"], 1):
            is_told = number in leaders and pd.notna(ratio)
            excess = self.presenter.excess(number) if is_told else None
            if excess is None:
                cells.append("-")
                continue
            heading = f"Excess {excess.noun}{excess.when}"
            cells.append("{} ({} to {})".format(*map(headcount_figure, excess[:3])))
        return {heading: cells} if heading else {}

    def _words(self) -> dict[str, list[str]]:
        findings = self.presenter.findings
        clusters = findings.clusters
        columns = {
            "Cluster": [str(number) for number in range(1, len(clusters) + 1)],
            "Where": [brief_place(findings, cluster) for cluster in clusters],
            "Verdict": [verdict_words(findings, cluster) for cluster in clusters],
            "Direction": [self.presenter.way(cluster) for cluster in clusters],
        }
        return {heading: cells for heading, cells in columns.items() if any(cells)}

    def _numbers(self) -> dict[str, list[str]]:
        """One ratio and one p-value for each area."""
        presenter = self.presenter
        settings = presenter.findings.settings
        people = presenter.study.called[1]
        headings = {"start": "From", "end": "To"}
        if people not in ("sites", "cases"):
            headings["n_individuals"] = capitalised(people)
        headings |= _COUNTS
        columns = {headings[name]: self._figures(name) for name in headings if self._has(name)}
        if (ratio := self._ratio) is not None:
            name = _RATIO_NAMES.get(ratio, presenter.ratio_name)
            columns[capitalised(name)] = self._ratio_cells(ratio)
        if ratio == "shrunk_ratio":
            columns |= self._excess_column()
        if self._has(settings.decisive):
            columns["Calibrated p" if settings.calibrate else "p"] = self._figures(
                settings.decisive
            )
        if self._has("recurrence_days"):
            columns["Recurrence, days"] = self._figures("recurrence_days")
        return columns

    def _table_caption(self) -> str:
        sentences = ["The listed areas, each named after its largest site."]
        if self.presenter.study.sites_are_people:
            sentences = ["The listed areas."]
        if self._ratio in ("shrunk_ratio", "shrunk_effect"):
            sentences.append(
                "Effects are against the rest of the map, and are shrunken to allow for the "
                "search. In brackets are 95% credible intervals."
            )
        elif self._ratio is not None:
            sentences.append(
                "In brackets are 95% confidence intervals, which do not allow for the search."
            )
        if self.presenter.findings.settings.n_replicates:
            sentences.append("P-values allow for the search; the methods define the verdicts.")
        if self.least > 1:
            sentences.append("A dash is a figure that is withheld.")
        return " ".join(sentences)

    def table(self) -> dict[str, Any]:
        words = self._words()
        columns = words | self._numbers()
        rows = [
            {
                "cells": [cells[number - 1] for cells in columns.values()],
                "colour": cluster_colour(cluster, number),
                "opacity": cluster_opacity(cluster),
                "line": cluster_line(cluster),
            }
            for number, cluster in enumerate(self.presenter.findings.clusters, 1)
        ]
        return {
            "headings": list(columns),
            "n_worded": len(words),
            "rows": rows,
            "table_caption": self._table_caption(),
        }

    def legend(self) -> dict[str, Any]:
        """The kinds of fill and of border that the areas have, each with its meaning."""
        findings = self.presenter.findings
        fills = {}
        verdicts: dict[str, dict[str, None]] = {}
        for number, cluster in findings.ranked():
            verdict = verdict_words(findings, cluster) or "not tested"
            verdicts.setdefault(cluster_line(cluster), {})[verdict] = None
            label = f"{capitalised(self.presenter.way(cluster)) or f'Cluster {number}'}: {verdict}"
            fills[label] = cluster_colour(cluster, number), cluster_opacity(cluster)
        lines = {line: capitalised(", or ".join(each)) for line, each in verdicts.items()}
        return {"fills": list(fills.items())[:8], "lines": lines}

    def texts(self) -> list[str]:
        """What pointing at each site shows."""
        study = self.presenter.study
        hidden = ["significant", "name", "event_rate"]
        if study.called[1] == "sites":
            hidden.append("n_individuals")
        table = self.sites.drop(columns=hidden, errors="ignore").iloc[:, :_MOST_TOLD_OF_A_SITE]
        names = {"n_individuals": study.called[1], "n_events": "events"}
        labels = [names.get(name, name.replace("_", " ")) for name in table]
        rows = table.astype(object).itertuples(index=False)
        ratios = {
            name: layer.values for name, layer in self.layers.items() if layer.kind == "ratio"
        }

        texts = []
        for site, values in enumerate(rows):
            lines = [
                f"{name.lower()}: {ratio_text(each[site])}"
                for name, each in ratios.items()
                if not np.isnan(each[site]) and "smoothed_risk" not in table
            ]
            for label, value in zip(labels, values, strict=True):
                if not pd.isna(value):
                    lines.append(f"{label}: {figure(value, 3)}")
            if not study.extents[site]:
                lines = ["no data"]
            texts.append("\n".join([str(study.sites._labels[site]), *lines]))
        return texts
