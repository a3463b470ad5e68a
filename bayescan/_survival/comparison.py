"""Several survival scans of the same data, side by side."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, cast

import pandas as pd

from bayescan._common.errors import Notes, listing
from bayescan._field.structure import FRAILTIES
from bayescan._formats.archive import Record
from bayescan._formats.bindings import Binding
from bayescan._inference.search import tested_alike
from bayescan._report import methods, tables
from bayescan._report.base import Page, Result
from bayescan._report.narrative import lead
from bayescan._report.presenter import Figures, data_sentence
from bayescan._report.result import ScanResult
from bayescan._report.wording import Section, plain, with_notes
from bayescan._survival.arviz_versions import compare_by_loo
from bayescan._survival.fit import FrailtyFit
from bayescan._survival.frailty import FrailtyScan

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


class FrailtyComparison(Result):
    """What `compare_frailties` returns.

    Attributes
    ----------
    results : dict of ScanResult
        By model.
    """

    def __init__(self, results: dict[str, ScanResult]) -> None:
        self.results, self._first = results, next(iter(results.values()))._presenter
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
        distinct = {
            c.window.members.tobytes(): c for each in self._findings.values() for c in each.clusters
        }
        alpha, rows = self._first.findings.settings.alpha, []
        wanted = {
            c.window.members.tobytes()
            for f in self._findings.values()
            for c in f.clusters
            if c.is_significant or c.test["p_value"] <= alpha
        }
        for name, findings in self._findings.items():
            own: dict[bytes, tuple[Any, Any]] = {
                c.window.members.tobytes(): (rank, c) for rank, c in enumerate(findings.clusters, 1)
            }
            others = [key for key in distinct if key in wanted and key not in own]
            tested = tested_alike(findings, [distinct[key] for key in others])
            own |= {key: (None, cluster) for key, cluster in zip(others, tested, strict=True)}
            for number, key in enumerate(distinct, 1):
                if key in own:
                    rows.append(
                        {
                            "model": name,
                            "cluster": number,
                            "rank": own[key][0],
                            **tables.cluster_row(findings, own[key][1]),
                        }
                    )
        table = pd.DataFrame(
            rows, columns=list(dict.fromkeys([*_SHOWN, "rank", *(k for row in rows for k in row)]))
        )
        return table.astype({"rank": "Int64"})

    @property
    def marginal_likelihoods(self) -> pd.DataFrame:
        """By frailty model: the log marginal likelihood under H0 and of the kept model."""
        rows = {}
        for name, fit in self._fits.items():
            selection, scan = (
                self.results[name].selection,
                cast(FrailtyScan, self._findings[name].fit),
            )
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
        """ArviZ's leave-one-out comparison of the kept models, best first; None under Laplace."""
        fits = self._fits
        if len(fits) < 2 or any(fit.engine != "pymc" for fit in fits.values()):
            return None
        return compare_by_loo(
            {n: f._inference_data(f._thinning()) for n, f in fits.items()}
        ).rename_axis("model")

    def plot_maps(self, *, ax: Any = None) -> Any:
        """Each model's clusters. `ax` holds axes for each; the axes are returned."""
        from bayescan._report.plots.style import panels

        axes = panels(ax, len(self.results))
        for panel, (name, result) in zip(axes, self.results.items(), strict=True):
            result.plot_map(ax=panel).set_title(name)
        return axes

    def plot_posteriors(self, *, ax: Any = None) -> Any:
        """The posteriors of σ² and ρ under each frailty model, on two axes."""
        from bayescan._survival.plots import posteriors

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
    def conclusion(self) -> str:
        """What the models say together, in a few sentences."""
        evidence = self.marginal_likelihoods["log_marginal_likelihood"]
        best = evidence.idxmax()
        text = f"With {FRAILTIES[best]} frailties: {lead(self._findings[best])}"
        if len(evidence) > 1:
            gap = evidence[best] - evidence.drop(best).max()
            text += (
                f" The marginal likelihood is highest for {best!r}, by {gap:.1f} on the log scale"
            )
            text += ", which decides little." if gap < 3 else "."
        own = self.table.dropna(subset="rank").query("significant")
        found = {name: set(own.loc[own["model"] == name, "cluster"]) for name in self.results}
        if others := [name for name in found if bool(found[name]) != bool(found[best])]:
            return (
                f"{text} {listing(others, 9)} would give {'no' if found[best] else 'a'} "
                "significant "
                "cluster. Only a calibrated test allows for the map's background variation."
            )
        return text + " The other models agree on whether there is a cluster." * (len(found) > 1)

    def _page(self) -> Page:
        first, study = self._first, self._first.study
        places = (
            self.table.drop_duplicates("cluster")
            .sort_values("cluster")
            .filter(["cluster", "direction", "sites"])
        )
        reading = (
            "The calibrated p-value allows for the same wide background under every kind "
            "of frailty, "
            "so it hardly depends on the model. The uncalibrated p-value does."
        )
        clusters: list[Any] = [
            self.table[_SHOWN],
            *[reading] * bool(first.findings.settings.calibrate),
        ]
        sections = [
            Section("", [self.conclusion]),
            Section("Clusters", clusters + [places] * (not study.sites_are_people)),
            Section("Marginal likelihoods", [self.marginal_likelihoods.reset_index()]),
            *(
                []
                if self.loo is None
                else [Section("Leave-one-out comparison", [self.loo.reset_index()])]
            ),
            Section("Data", [data_sentence(first.data(), study)]),
        ]
        figures: Figures = (
            {} if study.sites_are_people else {"maps": ("Each model's clusters.", self.plot_maps)}
        )
        paragraphs = first.methods()
        if others := [each.study.about.title for each in list(self._findings.values())[1:]]:
            paragraphs.append(
                f"The same data, windows and seed also went through the {', the '.join(others)}."
            )
        return Page(
            "Comparison of survival scans",
            with_notes(sections, self._notes),
            [
                f"{data_sentence(first.data(), study)} "
                f"{methods.search_paragraph(first.findings, first.ways)}",
                *paragraphs,
                methods.software_sentence(first.versions, first.findings.settings.seed),
            ],
            methods.references(each.study for each in self._findings.values()),
            figures | {"posteriors": ("The posteriors of σ² and ρ.", self.plot_posteriors)},
            first,
        )
