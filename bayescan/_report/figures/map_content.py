"""What the report's interactive map holds."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from bayescan._report.figures.colours import Layer, cluster_colour, cluster_opacity
from bayescan._report.presenter import Presenter
from bayescan._report.tables import cluster_table, site_table, timeline_table
from bayescan._report.text.wording import capitalised, figure, ratio_text

_HEADINGS = {
    "cluster": "Cluster",
    "verdict": "Verdict",
    "direction": "Direction",
    "start": "From",
    "end": "To",
    "p_calibrated": "Calibrated p",
    "p_value": "p",
    "recurrence_days": "Recurrence, days",
    "n_sites": "Sites",
    "n_individuals": "",
    "n_events": "Events",
    "shrunk_ratio": "Shrunken ratio",
    "shrunk_effect": "Shrunken difference",
    "hazard_ratio": "Ordinary ratio",
    "observed": "Observed",
    "expected": "Expected",
    "relative_risk": "Relative risk",
}
_RATIOS = ("shrunk_ratio", "hazard_ratio", "relative_risk")
_MOST_TIMELINES = 20


@dataclass
class MapContent:
    """`clusters` and `sites` are tables. Where sites are people, a square needs `least` of them."""

    presenter: Presenter
    clusters: pd.DataFrame
    sites: pd.DataFrame
    layers: dict[str, Layer]
    timelines: dict[int, pd.DataFrame] = field(default_factory=dict)
    least: int = 1

    @classmethod
    def whole(cls, presenter: Presenter) -> "MapContent":
        findings = presenter.findings
        timed = [(n, c) for n, c in findings.ranked()[:_MOST_TIMELINES] if c.window.span]
        timelines = {number: timeline_table(findings, cluster) for number, cluster in timed}
        return cls(
            presenter, cluster_table(findings), site_table(findings), presenter.layers(), timelines
        )

    def table(self) -> dict[str, Any]:
        findings, called = self.presenter.findings, self.presenter.study.called[1]
        table = self.clusters.filter(list(_HEADINGS)).dropna(axis=1, how="all").astype(object)
        table = table.drop(columns=["n_individuals"] * (called == "sites"), errors="ignore")
        if findings.settings.calibrate:  # One p-value and one ratio for each area.
            others = ["p_value"] if "p_calibrated" in table else []
            if "shrunk_ratio" in table:
                others += ["hazard_ratio", "relative_risk"]
            table = table.drop(columns=others, errors="ignore")
        if "direction" in table:
            table["direction"] = [self.presenter.way(cluster) for cluster in findings.clusters]
        rows = [
            {
                "cells": [
                    ratio_text(value)
                    if name in _RATIOS
                    else figure(float(value) if type(value) is int else value, 3)
                    for name, value in row.items()
                ],
                "colour": cluster_colour(cluster, row["cluster"]),
                "opacity": cluster_opacity(cluster),
            }
            for row, cluster in zip(table.to_dict("records"), findings.clusters, strict=True)
        ]
        return {
            "headings": [_HEADINGS[name] or capitalised(called) for name in table],
            "rows": rows,
        }

    def texts(self) -> list[str]:
        """What pointing at each site shows."""
        study = self.presenter.study
        hidden = [
            "significant",
            "name",
            "event_rate",
            *["n_individuals"] * (study.called[1] == "sites"),
        ]
        table = self.sites.drop(columns=hidden, errors="ignore").iloc[:, :9].astype(object)
        names = {"n_individuals": study.called[1], "n_events": "events"}
        labels, texts = [names.get(name, name.replace("_", " ")) for name in table], []
        for site, extent, values in zip(
            study.sites._labels, study.extents, table.itertuples(index=False), strict=True
        ):
            lines = [
                f"{label}: {figure(v, 3)}"
                for label, v in zip(labels, values, strict=True)
                if not pd.isna(v)
            ]
            texts.append("\n".join([str(site), *(lines if extent else ["no data"])]))
        return texts
