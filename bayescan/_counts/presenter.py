"""How a scan of counts is told."""

from functools import cached_property
from types import MappingProxyType
from typing import Any, cast

from bayescan._common.errors import counted
from bayescan._counts.field import CountField
from bayescan._counts.risks import RiskFit
from bayescan._counts.study import CountFit, CountStudy
from bayescan._formats.bindings import Binding
from bayescan._report.methods import calibration_paragraph
from bayescan._report.presenter import Figures, Presenter, headcount_text, picking_caveat
from bayescan._report.wording import ratio_text, with_interval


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
        return field and RiskFit(self.study, field)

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

    def figures(self) -> Figures:
        if (fit := self.fit) is None:
            return {}

        def plot() -> Any:
            from bayescan._report.plots.maps import outlined

            return outlined(self.findings, fit.plot_relative_risks())

        return {"relative_risks": ("Relative risks, smoothed by the spatial model.", plot)}

    def caveats(self) -> list[str]:
        return picking_caveat(self.findings)
