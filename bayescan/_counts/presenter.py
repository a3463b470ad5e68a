"""How a scan of counts is told."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, cast

import pandas as pd

from bayescan._common.errors import counted, listing
from bayescan._counts import words
from bayescan._counts.fit import CountFit
from bayescan._counts.study import CountStudy
from bayescan._inference.findings import Findings
from bayescan._report.effects.stacking import term_tables
from bayescan._report.figures.colours import Layer
from bayescan._report.presenter import Figures, Presenter, headcount_text, picking_caveat
from bayescan._report.text.methods import calibration_paragraph
from bayescan._report.text.wording import Excess, Paragraph, Section

if TYPE_CHECKING:
    from bayescan._counts.risks import RiskFit


class _Bindings:
    """They import the spatial field, which a plain scan that is not saved never needs."""

    def __get__(self, presenter: Any, kind: Any) -> Any:
        from bayescan._counts.saving import BINDINGS

        return BINDINGS


class CountPresenter(Presenter):
    study: CountStudy
    bindings: ClassVar[Any] = _Bindings()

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
            text += f", in the {kind} {listing(study.labels, words.MOST_LAYERS_TOLD, quote=False)}"
        return text

    @property
    def _fitted(self) -> CountFit:
        return cast(CountFit, self.findings.fit)

    @cached_property
    def fit(self) -> RiskFit | None:
        if (field := self._fitted.field) is None:
            return None
        from bayescan._counts.risks import RiskFit

        return RiskFit(self.study, field)

    def effect(self, row: dict[str, Any]) -> str:
        sentences = [] if self.study.has_categories else words.risk_sentences(row)
        if len(self.study.labels) > 1:
            sentences.append(words.layers_sentence(self.study, row))
        return " ".join(sentences)

    @property
    def quantity(self) -> str:
        return "the risk"

    @property
    def ratio_name(self) -> str:
        return "odds ratio" if self.study.is_binomial else "relative risk"

    def support(self, row: dict[str, Any]) -> str:
        return words.cases_text(row) if "observed" in row else ""

    def ordinary_effect(self, row: dict[str, Any]) -> str:
        return words.ordinary_risk_text(row) if "shrunk_ratio" in row else ""

    def absolute_effect(self, number: int) -> str:
        if self.fit is None:
            return ""
        from bayescan._counts.risks import excess_sentence

        return excess_sentence(self.findings, number)

    def excess(self, number: int) -> Excess | None:
        if self.fit is None:
            return None
        from bayescan._counts.risks import excess_of

        return excess_of(self.findings, number)

    def assumption(self) -> str:
        return "That assumes that cases are independent, and that nothing else makes risk vary."

    def _impact(self, *arguments: Any, **options: Any) -> pd.DataFrame:
        from bayescan._counts.risks import excess_table

        return excess_table(self.findings, *arguments, **options)

    def offers(self) -> dict[str, Callable[..., Any]]:
        return {"impact": self._impact} if self.fit else {}

    def tables(self) -> dict[str, pd.DataFrame]:
        if self.fit is None:
            return {}
        return {"impact": self._impact()} | (term_tables(self.fit) if self._has_terms else {})

    @property
    def _has_terms(self) -> bool:
        return bool(self.study.rows and self.study.rows.written)

    def variation_by_term(self) -> str:
        return self.fit.variation_by_term() if self.fit and self._has_terms else ""

    def sections(self) -> list[Section]:
        return self.fit._term_sections() if self.fit and self._has_terms else []

    def methods(self) -> list[str]:
        texts = calibration_paragraph(self.findings)
        if self._fitted.background is not None:
            texts = [Paragraph.on("Calibrated test", words.background_paragraph(self.findings))]
        return [*texts, Paragraph.on("Conventions", words.conventions_paragraph(self.findings))]

    def json(self) -> dict[str, Any]:
        if self._fitted.background is not None:
            return {"background": words.background_figures(self._fitted)}
        if (fit := self.fit) is None:
            return {}
        risks = fit.relative_risks.rename_axis("site").reset_index()
        return {
            "fit": {"sigma2": fit.sigma2, "rho": fit.rho, "relative_risks": risks},
            "log_bayes_factor_any": self.findings.log_bayes_factor_any,
            "impact": self._impact(),
        }

    def estimates(self) -> tuple[str, Layer] | None:
        return ("Relative risk", self.fit._layer) if self.fit else None

    def figures(self) -> Figures:
        if (fit := self.fit) is None:
            return {}

        def plot() -> Any:
            from bayescan._report.figures.maps import layer_map

            return layer_map(self.study, fit._layer, None, self.findings)

        return {"relative_risks": (fit._layer.caption, plot)} | fit._term_figures()

    def caveats(self) -> list[str]:
        study = self.study
        texts = []
        if self._fitted.background is not None:
            texts.append(words.background_sentence(self._fitted))
        elif study.rows is None:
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
