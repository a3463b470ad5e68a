"""Several survival scans of the same data, side by side."""

from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any, cast

import pandas as pd

from bayescan._common.errors import Notes, in_prose
from bayescan._field.terms.registry import FRAILTIES
from bayescan._formats.archive import Record
from bayescan._formats.bindings import Binding
from bayescan._inference.findings import Cluster, Findings
from bayescan._inference.revisiting import tested_alike
from bayescan._report import tables
from bayescan._report.base import Page, Release, Result
from bayescan._report.export.disclosure import Disclosure
from bayescan._report.export.release import release_section
from bayescan._report.figures.map_content import MapContent
from bayescan._report.presenter import Figures, data_sentence
from bayescan._report.result import ScanResult
from bayescan._report.text import methods
from bayescan._report.text.answers import lead
from bayescan._report.text.areas import place_text
from bayescan._report.text.sources import cited
from bayescan._report.text.wording import (
    Paragraph,
    Part,
    Section,
    Table,
    capitalised,
    plain,
    with_notes,
)
from bayescan._survival.classical.scans import CLASSICAL
from bayescan._survival.model.frailty import FrailtyScan
from bayescan._survival.results.fit import FrailtyFit
from bayescan._survival.sampling.arviz_versions import compare_by_loo
from bayescan._survival.sampling.inference_data import of_fit, thinning_for_pointwise

_SHOWN = [
    "model",
    "cluster",
    "p_value",
    "p_calibrated",
    "n_sites",
    "n_individuals",
    "n_events",
    "hazard_ratio",
    "verdict",
]


def _key(cluster: Cluster) -> bytes:
    return cluster.window.members.tobytes()


def _words(model: str) -> str:
    return f"the {CLASSICAL[model]}" if model in CLASSICAL else f"{FRAILTIES[model]} frailties"


def _title(model: str) -> str:
    return capitalised(_words(model).removeprefix("the "))


def _headed(table: pd.DataFrame) -> pd.DataFrame:
    words = {
        "p_value": "p",
        "p_calibrated": "Calibrated p",
        "sigma2": "σ²",
        "rho": "ρ",
        "log_bayes_factor": "Log Bayes factor",
    }
    return table.rename(columns=lambda name: words.get(name) or capitalised(name.replace("_", " ")))


class FrailtyComparison(Result):
    """What `compare_frailties` returns.

    Attributes
    ----------
    results : dict of ScanResult
        By model.
    """

    def __init__(self, results: dict[str, ScanResult]) -> None:
        self.results = results
        self._first = next(iter(results.values()))._presenter
        self._study = self._first.study
        self._findings = {name: result._findings for name, result in results.items()}
        self._notes = Notes().merged(*(each.notes for each in self._findings.values()))

    @property
    def _fits(self) -> dict[str, FrailtyFit]:
        return {name: result.fit for name, result in self.results.items() if result.fit is not None}

    @cached_property
    def table(self) -> pd.DataFrame:
        """Every model's verdict on every cluster that any model finds significant.

        Each model's most likely cluster is there too. ``cluster`` numbers the distinct sets of
        sites; ``rank`` is the cluster's place among the model's own, if it is one of them.
        """
        distinct = {key: cluster for key, (_, cluster) in self._distinct.items()}
        alpha = self._first.findings.settings.alpha
        wanted = {
            _key(cluster)
            for findings in self._findings.values()
            for cluster in findings.clusters
            if cluster.is_significant or cluster.test["p_value"] <= alpha
        }
        rows = []
        for name, findings in self._findings.items():
            judged = {_key(cluster): cluster for cluster in findings.clusters}
            ranks = {_key(cluster): rank for rank, cluster in enumerate(findings.clusters, 1)}
            others = [key for key in distinct if key in wanted and key not in judged]
            tested = tested_alike(findings, [distinct[key] for key in others])
            judged.update(zip(others, tested, strict=True))
            for number, key in enumerate(distinct, 1):
                if key in judged:
                    row = {"model": name, "cluster": number, "rank": ranks.get(key)}
                    rows.append(row | tables.cluster_row(findings, judged[key]))
        columns = dict.fromkeys([*_SHOWN, "rank", *(column for row in rows for column in row)])
        return pd.DataFrame(rows, columns=list(columns)).astype({"rank": "Int64"})

    @property
    def _distinct(self) -> dict[bytes, tuple[Findings, Cluster]]:
        """For each set of sites that some model lists, one such model's findings and cluster."""
        return {
            _key(cluster): (findings, cluster)
            for findings in self._findings.values()
            for cluster in findings.clusters
        }

    @property
    def marginal_likelihoods(self) -> pd.DataFrame:
        """By frailty model: the log marginal likelihood under H0 and of the kept model."""
        rows = {}
        for name, fit in self._fits.items():
            selection = self.results[name].selection
            scan = cast(FrailtyScan, self._findings[name].fit)
            rows[name] = {
                "log_marginal_h0": scan.null_evidence,
                "log_bayes_factor": selection.log_bayes_factor,
                "hypothesis": selection.hypothesis,
                "log_marginal_likelihood": fit.log_marginal_likelihood,
                "sigma2": fit.sigma2,
                "rho": fit.rho,
            }
        return pd.DataFrame.from_dict(rows, "index").rename_axis("model")

    @cached_property
    def loo(self) -> pd.DataFrame | None:
        """ArviZ's leave-one-out comparison of the kept models, best first.

        It is None under Laplace, and under sampling weights, whose likelihood predicts no patient.
        """
        fits = self._fits
        if any(fit._study.cohort.is_weighted for fit in fits.values()):
            return None
        if len(fits) < 2 or any(fit.engine != "pymc" for fit in fits.values()):
            return None
        thinned = {
            name: of_fit(fit._fitted, thinning_for_pointwise(fit._fitted), is_free_of_unit=True)
            for name, fit in fits.items()
        }
        return compare_by_loo(thinned).rename_axis("model")

    def plot_maps(self, *, ax: Any = None) -> Any:
        """Each model's clusters. `ax` holds axes for each; the axes are returned."""
        from bayescan._report.figures.maps import cluster_map
        from bayescan._report.figures.style import panels

        axes = panels(ax, len(self.results), height=5)
        for panel, (name, result) in zip(axes, self.results.items(), strict=True):
            cluster_map(result._presenter, None, panel, is_narrow=True).set_title(_title(name))
        return axes

    def plot_posteriors(self, *, ax: Any = None) -> Any:
        """The posteriors of σ² and ρ under each frailty model, on two axes."""
        from bayescan._survival.figures.plots import posteriors

        return posteriors({name: fit._posterior for name, fit in self._fits.items()}, ax)

    def _site_table(self) -> pd.DataFrame:
        parts = [
            tables.site_table(each).filter(["cluster", "frailty"]).add_suffix(f"_{name}")
            for name, each in self._findings.items()
        ]
        return pd.concat(parts, axis=1)

    def to_geodataframe(self) -> Any:
        """The sites, with each model's cluster and frailty."""
        return tables.on_map(self._site_table(), self._first.study)

    def _model_tables(self) -> dict[str, pd.DataFrame]:
        found = {"marginal_likelihoods": self.marginal_likelihoods, "loo": self.loo}
        return {name: table.reset_index() for name, table in found.items() if table is not None}

    def to_dict(self) -> dict[str, Any]:
        results = {name: result.to_dict() for name, result in self.results.items()}
        return plain(
            {
                "conclusion": self.conclusion,
                "clusters": self.table,
                **self._model_tables(),
                "results": results,
            }
        )

    def _tables(self) -> dict[str, pd.DataFrame]:
        return {
            "clusters": self.table,
            "sites": self._site_table().reset_index(),
            **self._model_tables(),
        }

    def _saved(self) -> tuple[Record, Sequence[Binding]]:
        fields = {"findings": self._findings, "versions": self._first.versions}
        return Record("comparison", fields), self._first.bindings

    @property
    def _best(self) -> str:
        return str(self.marginal_likelihoods["log_marginal_likelihood"].idxmax())

    @property
    def conclusion(self) -> str:
        """What the models say together, in a few sentences."""
        evidence = self.marginal_likelihoods["log_marginal_likelihood"]
        best = self._best
        text = lead(self._findings[best])
        if len(evidence) > 1:
            gap = evidence[best] - evidence.drop(best).max()
            text += (
                f" That is with {_words(best)}: the marginal likelihood is highest for them, by "
                f"{gap:.1f} on the log scale"
            )
            text += ", which decides little." if gap < 3 else "."
        own = self.table.dropna(subset="rank").query("significant")
        found = {name: set(own.loc[own["model"] == name, "cluster"]) for name in self.results}
        if others := [name for name in found if bool(found[name]) != bool(found[best])]:
            models = capitalised(in_prose(map(_words, others)))
            text += f" {models} would give {'no' if found[best] else 'a'} significant cluster."
            if not found[best] and CLASSICAL.keys() & others:
                text += " The classical scans do not allow for background variation."
        elif len(found) > 1:
            text += " The other models agree on whether there is a cluster."
        return text

    def _methods(self, notes: Notes | None) -> list[str]:
        *paragraphs, software = methods.scan_paragraphs(self._first, notes)
        others = [
            _words(name) + cited({name} & CLASSICAL.keys()) for name in list(self.results)[1:]
        ]
        if others:
            same = (
                f"The analysis was repeated on the same data and windows with {in_prose(others)}."
            )
            paragraphs.append(Paragraph.on("Other models", same))
        return [*paragraphs, software]

    def _evidence(self) -> list[Section]:
        table = self.marginal_likelihoods.drop(columns="log_marginal_h0").rename(index=_title)
        table = table.round({"log_bayes_factor": 1}).assign(
            log_marginal_likelihood=[f"{value:,.1f}" for value in table["log_marginal_likelihood"]]
        )
        sections = [Section("Marginal likelihoods", [_headed(table.reset_index())])]
        if self.loo is not None:
            sections.append(Section("Leave-one-out comparison", [self.loo.round(1).reset_index()]))
        return sections

    def _verdicts(self, columns: list[str]) -> pd.DataFrame:
        table = self.table[columns].assign(model=self.table["model"].map(_title))
        return _headed(table.sort_values("cluster", kind="stable"))

    def _page(self) -> Page:
        first = self._first
        study = self._study
        places = [
            f"Cluster {number}: {first.way(cluster)} for {place_text(findings, cluster)}."
            for number, (findings, cluster) in enumerate(self._distinct.values(), 1)
        ]
        verdicts = self._verdicts(
            ["cluster", "model", "verdict", "p_calibrated", "p_value", "hazard_ratio"]
        )
        parts: list[Part] = [places, Table(verdicts, "Each model's verdict on each cluster.")]
        if first.findings.settings.calibrate:
            parts.append(
                "The calibrated p-value allows for the same wide background under every kind of "
                "frailty, so it hardly depends on the model. The uncalibrated p-value does."
            )
        sections = [
            Section("", [self.conclusion]),
            Section("Clusters", parts),
            *self._evidence(),
            Section("Data", [data_sentence(first.data(), study)]),
        ]
        figures = Figures()
        if not study.sites_are_people:
            figures["maps"] = "Each model's clusters, numbered within the model.", self.plot_maps
        caption = "Each model's posteriors of the frailties' variance σ² and their correlation ρ."
        figures["posteriors"] = caption, self.plot_posteriors
        title = "Comparison of survival scans"
        mapped = partial(MapContent.whole, self.results[self._best]._presenter)
        return Page(
            title, with_notes(sections, self._notes), self._methods(self._notes), figures, mapped
        )

    def _released(self, least: int) -> Release:
        """The models' clusters overlap and may differ by a few patients, so none has figures."""
        Disclosure.of(self._study, [], least)
        columns = ["cluster", "model", "verdict", "direction"]
        if not self._study.sites_are_people:
            columns.append("sites")
        table = self.table.filter(columns)
        sections = [
            Section("", [self.conclusion]),
            Section("Clusters", [self._verdicts(list(table))]),
            release_section(least, self._notes),
        ]
        return Release(
            Page("Comparison of survival scans", sections, self._methods(None)),
            {"clusters": table},
            None,
        )
