"""How a scan of counts is told."""

import math
from functools import cached_property
from types import MappingProxyType
from typing import Any, cast

from bayescan._common.errors import counted, listing
from bayescan._counts.cell_study import CellFit, CellStudy
from bayescan._counts.field import CountField
from bayescan._counts.risks import RiskFit
from bayescan._counts.study import CountFit, CountStudy
from bayescan._formats.bindings import Binding
from bayescan._inference.findings import Findings
from bayescan._report.figures.colours import Layer
from bayescan._report.presenter import Figures, Presenter, headcount_text, picking_caveat
from bayescan._report.text.methods import calibration_paragraph
from bayescan._report.text.wording import ratio_text, with_interval


class CountPresenter(Presenter):
    study: CountStudy
    bindings = (
        Binding("count_study", CountStudy),
        Binding("count_fit", CountFit),
        Binding("count_field", CountField),
    )
    ways = MappingProxyType({"high": "higher risk", "low": "lower risk"})

    def data(self) -> str:
        return f"{counted(self.study.cases.sum(), 'case')} among {headcount_text(self.study)}"

    @cached_property
    def fit(self) -> RiskFit | None:
        field = cast(CountFit, self.findings.fit).field
        return None if field is None else RiskFit(self.study, field)

    def effect(self, row: dict[str, Any]) -> str:
        cases = f"{counted(row['observed'], 'case')} against {row['expected']:,.1f} expected"
        if "shrunk_ratio" not in row:
            return f"{cases}: relative risk {ratio_text(row['relative_risk'])}."
        shrunk = with_interval(row["shrunk_ratio"], row["shrunk_lower"], row["shrunk_upper"])
        kind = "relative risk" if self.study.trials is None else "odds ratio"
        return (
            f"Shrunken {kind} {shrunk}, from {cases}; the ordinary relative risk is "
            f"{ratio_text(row['relative_risk'])}."
        )

    def methods(self) -> list[str]:
        return calibration_paragraph(self.findings)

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
        return picking_caveat(self.findings)


class CellPresenter(Presenter):
    study: CellStudy
    bindings = (Binding("cell_study", CellStudy), Binding("cell_fit", CellFit))

    def __init__(self, findings: Findings, versions: dict[str, str] | None = None) -> None:
        super().__init__(findings, versions)
        study = self.study
        form = "{} categories" if study.has_categories else "{} risk"
        self.ways = {"high": form.format("higher"), "low": form.format("lower")}
        if study.individuals is not None:
            self.ways = {"high": "more cases than usual", "low": "fewer cases than usual"}

    def data(self) -> str:
        study, text = self.study, headcount_text(self.study)
        if not study.has_cases_alone:
            text = f"{counted(study.cases.sum(), 'case')} among {text}"
        kind = "categories" if study.has_categories else "data sets"
        return text + f", in the {kind} {listing(study.labels, 12, quote=False)}" * (
            len(study.labels) > 1
        )

    def effect(self, row: dict[str, Any]) -> str:
        parts = [
            f"{label}, {row[f'observed_{label}']:,} against {row[f'expected_{label}']:,.1f}"
            for label in (self.study.labels[:12] if self.study.labels[1:] else ())
        ]
        layers = f"Observed against expected cases: {'; '.join(parts)}." * bool(parts)
        if self.study.has_categories:
            return layers
        cases = f"{counted(row['observed'], 'case')} against {row['expected']:,.1f} expected"
        risk = f": relative risk {ratio_text(row['relative_risk'])}" * (
            not math.isnan(row["relative_risk"])
        )
        return f"{cases}{risk}. {layers}".strip()

    def caveats(self) -> list[str]:
        text = (
            "This test assumes that cases are independent. Where they come in groups, or places "
            "and times differ for ordinary reasons, it raises false alarms."
        )
        if self.study.individuals is not None:
            text += " A population that grows faster in one place also looks like a cluster."
        return [text, *picking_caveat(self.findings) * (not self.study.has_categories)]

    def methods(self) -> list[str]:
        study, texts = self.study, []
        if len(study.labels) > 1 and not study.has_categories:
            against = ", less those of the others" * (study.combination == "adjustment")
            texts.append(
                f"The statistic was the sum of the log-likelihood ratios of the data sets "
                f"that went the cluster's way{against}."
            )
        if study.is_satscan:
            texts.append(
                "Distances, limits and secondary clusters followed SaTScan's conventions, "
                "with at least "
                f"{counted(study.least_cases[0], 'case')} in a high cluster."
            )
        return texts


PRESENTERS: dict[type, type[Presenter]] = {CellFit: CellPresenter, CountFit: CountPresenter}
