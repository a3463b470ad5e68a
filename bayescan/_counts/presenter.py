"""How a scan of counts is told."""

import math
from functools import cached_property
from typing import Any, cast

from bayescan._common.errors import counted, listing
from bayescan._counts.field import CountField
from bayescan._counts.model.rows import CountRows
from bayescan._counts.risks import RiskFit
from bayescan._counts.study import CountFit, CountStudy
from bayescan._formats.bindings import Binding
from bayescan._inference.findings import Findings
from bayescan._report.figures.colours import Layer
from bayescan._report.presenter import Figures, Presenter, headcount_text, picking_caveat
from bayescan._report.text.methods import calibration_paragraph
from bayescan._report.text.wording import ratio_text, with_interval

_MOST_LAYERS_TOLD = 12


class CountPresenter(Presenter):
    study: CountStudy
    bindings = (
        Binding("count_study", CountStudy),
        Binding("count_rows", CountRows),
        Binding("count_fit", CountFit),
        Binding("count_field", CountField),
    )

    def __init__(self, findings: Findings, versions: dict[str, str] | None = None) -> None:
        super().__init__(findings, versions)
        if self.study.individuals is not None:
            self.ways = {"high": "more cases than usual", "low": "fewer cases than usual"}
        elif self.study.has_categories:
            self.ways = {"high": "higher categories", "low": "lower categories"}
        else:
            self.ways = {"high": "higher risk", "low": "lower risk"}

    def data(self) -> str:
        study = self.study
        text = headcount_text(study)
        if not study.has_cases_alone:
            text = f"{counted(study.cases.sum(), 'case')} among {text}"
        if len(study.labels) > 1:
            kind = "categories" if study.has_categories else "data sets"
            text += f", in the {kind} {listing(study.labels, _MOST_LAYERS_TOLD, quote=False)}"
        return text

    @cached_property
    def fit(self) -> RiskFit | None:
        field = cast(CountFit, self.findings.fit).field
        return None if field is None else RiskFit(self.study, field)

    def effect(self, row: dict[str, Any]) -> str:
        sentences = []
        if not self.study.has_categories:
            sentences.append(self._risk_sentence(row))
        if len(self.study.labels) > 1:
            parts = [
                f"{label}, {row[f'observed_{label}']:,} against {row[f'expected_{label}']:,.1f}"
                for label in self.study.labels[:_MOST_LAYERS_TOLD]
            ]
            sentences.append(f"Observed against expected cases: {'; '.join(parts)}.")
        return " ".join(sentences)

    def _risk_sentence(self, row: dict[str, Any]) -> str:
        cases = f"{counted(row['observed'], 'case')} against {row['expected']:,.1f} expected"
        if math.isnan(row["relative_risk"]):
            return f"{cases}."
        if "shrunk_ratio" not in row:
            return f"{cases}: relative risk {ratio_text(row['relative_risk'])}."
        shrunk = with_interval(row["shrunk_ratio"], row["shrunk_lower"], row["shrunk_upper"])
        kind = "odds ratio" if self.study.is_binomial else "relative risk"
        return (
            f"Shrunken {kind} {shrunk}, from {cases}; the ordinary relative risk is "
            f"{ratio_text(row['relative_risk'])}."
        )

    def methods(self) -> list[str]:
        study = self.study
        texts = calibration_paragraph(self.findings)
        if study.has_data_sets:
            text = (
                "The statistic was the sum of the log-likelihood ratios of the data sets that "
                "went the cluster's way"
            )
            if study.combination == "adjustment":
                text += ", less those of the others"
            texts.append(f"{text}.")
        if study.is_satscan:
            texts.append(
                "Distances, limits and secondary clusters followed SaTScan's conventions, with at "
                f"least {counted(study.least_cases[0], 'case')} in a high cluster."
            )
        return texts

    def json(self) -> dict[str, Any]:
        if (fit := self.fit) is None:
            return {}
        risks = fit.relative_risks.rename_axis("site").reset_index()
        return {
            "fit": {"sigma2": fit.sigma2, "rho": fit.rho, "relative_risks": risks},
            "log_bayes_factor_any": self.findings.log_bayes_factor_any,
        }

    def layers(self) -> dict[str, Layer]:
        return ({"Relative risk": self.fit._layer} if self.fit else {}) | super().layers()

    def figures(self) -> Figures:
        if (fit := self.fit) is None:
            return {}

        def plot() -> Any:
            from bayescan._report.figures.maps import layer_map

            return layer_map(self.study, fit._layer, None, self.findings)

        return {"relative_risks": ("Relative risks, smoothed by the spatial model.", plot)}

    def caveats(self) -> list[str]:
        study = self.study
        texts = []
        if study.rows is None:
            text = (
                "This test assumes that cases are independent. Where they come in groups, or "
                "places and times differ for ordinary reasons, it raises false alarms."
            )
            if study.individuals is not None:
                text += " A population that grows faster in one place also looks like a cluster."
            texts.append(text)
        if not study.has_categories:
            texts += picking_caveat(self.findings)
        return texts


PRESENTERS: dict[type, type[Presenter]] = {CountFit: CountPresenter}
