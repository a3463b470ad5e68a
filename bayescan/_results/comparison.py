"""Several survival scans of the same data, side by side."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import pandas as pd

from bayescan._common.errors import Notes
from bayescan._results import methods, narrative, tables
from bayescan._results.base import Page, Result
from bayescan._results.fit import FrailtyFit
from bayescan._results.result import ScanResult
from bayescan._results.wording import Section, notes_sections, plain
from bayescan._studies.search import Findings, judged
from bayescan._survival.arviz_versions import compare_by_loo

_SHOWN = [
    "model",
    "cluster",
    "p_value",
    "p_calibrated",
    "n_sites",
    "n_individuals",
    "n_events",
    "hazard_ratio",
]


class FrailtyComparison(Result):
    """What `compare_frailties` returns.

    Attributes
    ----------
    results : dict of ScanResult
        By model.
    """

    def __init__(
        self, findings: dict[str, Findings], versions: dict[str, str] | None = None
    ) -> None:
        self._findings, self._first = findings, next(iter(findings.values()))
        self._versions = versions or methods.versions(self._first.study)
        self._notes = Notes().merged(*(each.notes for each in findings.values()))
        self.results = {name: ScanResult(each, self._versions) for name, each in findings.items()}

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
        alpha, rows = self._first.settings.alpha, []
        wanted = {
            c.window.members.tobytes()
            for f in self._findings.values()
            for c in f.clusters
            if c.test["p_value"] <= alpha
        }
        for name, findings in self._findings.items():
            own: dict[bytes, tuple[Any, Any]] = {
                c.window.members.tobytes(): (rank, c) for rank, c in enumerate(findings.clusters, 1)
            }
            others = [key for key in distinct if key in wanted and key not in own]
            tested = judged(findings, [distinct[key].window for key in others])
            own |= {
                key: (None, replace(distinct[key], test=test))
                for key, test in zip(others, tested, strict=True)
            }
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
            selection, choice = self.results[name].selection, fit._study.choice
            assert selection is not None and choice is not None
            rows[name] = {
                "log_marginal_h0": choice.null_evidence,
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
        from bayescan._results.plots.style import panels

        axes = panels(ax, len(self.results))
        for panel, (name, result) in zip(axes, self.results.items(), strict=True):
            result.plot_map(ax=panel).set_title(name)
        return axes

    def plot_posteriors(self, *, ax: Any = None) -> Any:
        """The posteriors of σ² and ρ under each frailty model, on two axes."""
        from bayescan._results.plots.survival import posteriors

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
        return plain({"clusters": self.table, **self._model_tables(), "results": results})

    def _tables(self) -> dict[str, pd.DataFrame]:
        return {
            "clusters": self.table,
            "sites": self._site_table().reset_index(),
            **self._model_tables(),
        }

    def _state(self) -> dict[str, Any]:
        return {"kind": "comparison", "findings": self._findings, "versions": self._versions}

    def _page(self) -> Page:
        evidence, study = self.marginal_likelihoods, self._first.study
        clusters = self.table[_SHOWN]
        sections = [
            Section(
                "",
                [
                    narrative.data_sentence(study),
                    "The marginal likelihood is highest for "
                    f"{evidence['log_marginal_likelihood'].idxmax()!r}; a gap under about 3 "
                    "decides little.",
                ],
            ),
            Section(
                "Clusters",
                [
                    clusters,
                    "Where a row's two p-values disagree, trust p_calibrated. Under spatial "
                    "correlation, both raise false alarms with 'iid', as the classical scans do.",
                ],
            ),
            Section("Marginal likelihoods", [evidence.reset_index()]),
        ]
        if not study.sites_are_people:
            sections[1].parts.append(
                self.table.drop_duplicates("cluster").sort_values("cluster")[
                    ["cluster", "direction", "sites"]
                ]
            )
        if self.loo is not None:
            sections.append(Section("Leave-one-out comparison", [self.loo.reset_index()]))
        figures = (
            {} if study.sites_are_people else {"maps": ("Each model's clusters.", self.plot_maps)}
        )
        paragraphs = dict.fromkeys(
            text for each in self._findings.values() for text in methods.scan_paragraphs(each)
        )
        return Page(
            "Comparison of survival scans",
            sections + notes_sections(self._notes),
            [*paragraphs, methods.software_sentence(self._versions, self._first.settings.seed)],
            methods.references([study]),
            figures | {"posteriors": ("The posteriors of σ² and ρ.", self.plot_posteriors)},
            self._first,
        )
