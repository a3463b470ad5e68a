"""What users read of a model's varying terms: how much each varies, and its effects."""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array
from bayescan._common.errors import InputError, in_prose, listing
from bayescan._field.terms.groups import GroupEffect
from bayescan._field.terms.term import Draws, Effect, SiteTerm, VaryingTerm, WrittenTerm, same_name
from bayescan._inference.study import Study
from bayescan._report.figures.colours import PALE_BELOW, Layer
from bayescan._report.presenter import Figures
from bayescan._report.text.wording import Section, Table, figure, ratio_text

# Two effects with the sd s differ by a median of √2 Φ⁻¹(3/4) s.
_MEDIAN_DIFFERENCE = 0.954


def summarised(draws: Array, index: Any) -> pd.DataFrame:
    lower, upper = np.quantile(draws, [0.025, 0.975], axis=0) if draws.size else np.empty((2, 0))
    columns = {"mean": draws.mean(axis=0), "sd": draws.std(axis=0), "lower": lower, "upper": upper}
    return pd.DataFrame(columns, index)


class TermReadings(ABC):
    """The methods that every fit with terms has. The first of its terms is the sites'."""

    _study: Study
    _ratio_name = "Hazard ratio"

    @property
    @abstractmethod
    def _varying(self) -> list[VaryingTerm]: ...

    @property
    @abstractmethod
    def _draws(self) -> Draws: ...

    @abstractmethod
    def _tallies(self, term: VaryingTerm) -> dict[str, Array]:
        """For a term with levels, what the data have at each."""

    @property
    def terms(self) -> pd.DataFrame:
        """How much the effects of each term vary, on the log scale.

        By term: their standard deviation ``sd`` (the posterior median), with ``lower`` and
        ``upper``. For sites and groups, ``median_ratio`` is the typical ratio between two of them.
        """
        rows = {}
        for term in self._varying:
            sd, lower, upper = np.quantile(term.sd_in(self._draws), [0.5, 0.025, 0.975])
            median_ratio = np.exp(_MEDIAN_DIFFERENCE * sd) if term.has_levels else np.nan
            rows[term.name] = {
                "sd": sd,
                "lower": lower,
                "upper": upper,
                "median_ratio": median_ratio,
            }
        return pd.DataFrame.from_dict(rows, "index").rename_axis("term")

    def _term_named(self, name: str) -> VaryingTerm | None:
        for term in self._varying:
            if same_name(term.name, name):
                return term
        return None

    def _term(self, name: str) -> VaryingTerm:
        term = self._term_named(name)
        if term is None:
            names = listing([each.name for each in self._varying], 12)
            raise InputError(f"The model has no term {name!r}. Its terms are {names}.")
        return term

    def effect(self, term: str, *, at: Any = None, reference: Any = None) -> pd.DataFrame:
        """A term's effect, as log ratios: ``mean``, ``sd``, ``lower`` and ``upper``.

        Parameters
        ----------
        term : str
            A name from `terms`. The rows are its levels, sites, values or times. The effects of
            ``over_time(x)`` and ``over_space(x)`` are whole slopes, with that of x itself in them.
        at : sequence, optional
            For a curve, the values or times; by default 100 across the data.
        reference : float, optional
            For ``s(x)``, the value that the others are compared with; by default the median.
        """
        found = self._term(term)
        effect = found.effect(self._draws, at, reference)
        table = summarised(effect.draws, effect.index)
        return table.assign(**self._tallies(found)) if found.has_levels else table

    def _term_layer(self, term: VaryingTerm) -> Layer:
        """Of a term over the map. A slope's colours are centred on its average."""
        effect = term.effect(self._draws)
        means = effect.draws.mean(axis=0)
        label = f"{self._ratio_name} {effect.label}"
        if not isinstance(term, WrittenTerm):
            return Layer(np.exp(means), label, "ratio")
        centre = float(np.exp(means[self._study.counts > 0].mean()))
        least_ratio = PALE_BELOW ** (1 / term.unit)
        return Layer(np.exp(means), label, "ratio", self._caption(term), least_ratio, centre)

    def _caption(self, term: WrittenTerm) -> str:
        return term.caption.replace("{ratio}", self._ratio_name.lower())

    def _plot_term(self, term: VaryingTerm, ax: Any = None) -> Any:
        from bayescan._report.effects import plots
        from bayescan._report.figures.maps import layer_map

        effect: Effect = term.effect(self._draws)
        if effect.look == "map":
            return layer_map(self._study, self._term_layer(term), ax)
        table = summarised(effect.draws, effect.index)
        plot = plots.caterpillar if effect.look == "levels" else plots.curves
        return plot(table, f"{self._ratio_name} {effect.label}", ax)

    def _term_figures(self) -> Figures:
        figures = Figures()
        for term in self._varying:
            is_shown = not (isinstance(term, SiteTerm) and self._study.sites_are_people)
            if isinstance(term, WrittenTerm) and is_shown:
                plot = partial(self._plot_term, term)
                figures[f"effect_{term.slug}"] = self._caption(term), plot
        return figures

    def variation_by_term(self) -> str:
        """A sentence on how the variation divides between sites and groups; "" without groups."""
        groups = [t for t in self._varying if isinstance(t, GroupEffect) and not t.written.argument]
        if not groups:
            return ""
        terms = [self._varying[0], *groups]
        variances = np.array([term.sd_in(self._draws) ** 2 for term in terms])
        shares = (variances / variances.sum(axis=0)).mean(axis=1)
        ratios = self.terms["median_ratio"]
        nouns = ["sites", *(f"levels of {term.name}" for term in groups)]
        parts = [f"{share:.0%} between {noun}" for share, noun in zip(shares, nouns, strict=True)]
        typical = [
            f"two levels of {term.name} typically differ by a ratio of "
            f"{ratio_text(ratios[term.name])}"
            for term in groups
        ]
        return (
            f"The variation that the covariates leave lies {in_prose(parts)}. "
            f"With the other terms allowed for, {in_prose(typical)}."
        )

    def _term_sections(self) -> list[Section]:
        if len(self._varying) < 2:
            return []
        rows = []
        for name, row in self.terms.iterrows():
            interval = f"{figure(row['lower'], 2)} to {figure(row['upper'], 2)}"
            ratio = "" if np.isnan(row["median_ratio"]) else ratio_text(row["median_ratio"])
            rows.append([name, figure(row["sd"], 2), interval, ratio])
        columns = ["Term", "Standard deviation", "95% interval", "Typical ratio"]
        reading = (
            "The standard deviation says how much a term's effects vary, on the log scale; for a "
            "curve, how far it bends. The typical ratio is the median one between two sites or "
            "levels."
        )
        caption = "How much the effects of each term of the model vary, with credible intervals."
        table = Table(pd.DataFrame(rows, columns=columns), caption)
        return [Section("Terms", [table, reading], list(self._term_figures()))]
