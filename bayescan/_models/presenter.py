"""How the scan of a user's own model is told."""

from typing import Any

import numpy as np

from bayescan._common.errors import in_prose
from bayescan._formats.bindings import Binding
from bayescan._inference.findings import Findings
from bayescan._models.study import ModelFit, ModelStudy
from bayescan._report.figures.colours import PALE_BELOW, Layer
from bayescan._report.presenter import Figures, Presenter, headcount_text
from bayescan._report.text.methods import calibration_paragraph
from bayescan._report.text.wording import Paragraph

_CAPTION = "Each site's effect in the authors' model, shrunken towards the mean of the map."


class ModelPresenter(Presenter):
    study: ModelStudy
    bindings = (Binding("model_study", ModelStudy), Binding("model_fit", ModelFit))

    def __init__(self, findings: Findings, versions: dict[str, str] | None = None) -> None:
        super().__init__(findings, versions)
        self.ways = {"high": f"higher {self.study.name}", "low": f"lower {self.study.name}"}

    def libraries(self) -> list[str]:
        return ["pymc"]

    @property
    def quantity(self) -> str:
        return f"the effect {self.study.name}"

    @property
    def ratio_name(self) -> str:
        return self.study.ratio_name or f"difference in {self.study.name}"

    def data(self) -> str:
        return headcount_text(self.study)

    def published_part(self) -> tuple[str, list[str]]:
        method = "It scans the sites' own estimates as normal values, weighted by precision."
        return "The uncalibrated test", [method]

    def methods(self) -> list[str]:
        study = self.study
        text = (
            f"The likelihood of the site effect {study.name} was taken from the authors' model, "
            "without that effect's prior, in a Gaussian approximation with a correction for "
            "skewness. The model's other parameters were integrated out"
        )
        if study.held:
            text += f", except for {in_prose(study.held)}, for which the posterior mean was used"
        return [Paragraph.on("Model", f"{text}."), *calibration_paragraph(self.findings)]

    def json(self) -> dict[str, Any]:
        return {
            "var_name": self.study.name,
            "log_ratio": self.study.ratio_name is not None,
            "log_bayes_factor_any": self.findings.log_bayes_factor_any,
        }

    @property
    def _layer(self) -> Layer:
        study = self.study
        effects = study.by_site()["effect"].to_numpy()
        if study.ratio_name is None:
            return Layer(effects, f"{study.name}, against the map's mean", "signed", _CAPTION)
        label = f"Shrunken {study.ratio_name} of the site"
        return Layer(np.exp(effects), label, "ratio", _CAPTION, PALE_BELOW)

    def estimates(self) -> tuple[str, Layer]:
        return "Site effect", self._layer

    def figures(self) -> Figures:
        def plot() -> Any:
            from bayescan._report.figures.maps import layer_map

            return layer_map(self.study, self._layer, None, self.findings)

        return {"effects": (_CAPTION, plot)}
