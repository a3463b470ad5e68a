"""How a scan of counts is told."""

from types import MappingProxyType
from typing import Any

from bayescan._common.errors import counted
from bayescan._counts.study import CountFit, CountStudy
from bayescan._formats.bindings import Binding
from bayescan._report.presenter import Presenter, headcount_text, picking_caveat
from bayescan._report.wording import ratio_text


class CountPresenter(Presenter):
    study: CountStudy
    bindings = (Binding("count_study", CountStudy), Binding("count_fit", CountFit))
    ways = MappingProxyType({"high": "higher risk", "low": "lower risk"})

    def data(self) -> str:
        return f"{counted(self.study.cases.sum(), 'case')} among {headcount_text(self.study)}"

    def effect(self, row: dict[str, Any]) -> str:
        return (
            f"{counted(row['observed'], 'case')} against {row['expected']:,.1f} expected: "
            f"relative risk {ratio_text(row['relative_risk'])}."
        )

    def caveats(self) -> list[str]:
        return picking_caveat(self.findings)
