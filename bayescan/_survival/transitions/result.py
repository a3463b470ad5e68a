"""What `scan_transitions` returns."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayescan._common.errors import InputError, Notes
from bayescan._common.keywords import checks_keywords
from bayescan._formats.archive import Record
from bayescan._formats.bindings import Binding
from bayescan._formats.schema import Damage
from bayescan._inference.findings import DIFFERS, Findings
from bayescan._report import tables
from bayescan._report.base import Page, Release, Result
from bayescan._report.result import ScanResult
from bayescan._report.text.wording import plain
from bayescan._survival.results.fit import FrailtyFit
from bayescan._survival.results.saving import BINDINGS
from bayescan._survival.transitions import page
from bayescan._survival.transitions.course import Course
from bayescan._survival.transitions.prediction import Predictor
from bayescan._survival.transitions.states import Transition, as_typed, label, lookup


class TransitionScans(Result, Mapping[Transition, ScanResult]):
    """A mapping from each transition that was scanned, as ``(from, to)``, to its `ScanResult`.

    A text such as ``"ill -> dead"`` serves as a key too.

    Attributes
    ----------
    states : list
        From the one in which most patients start to the final ones.
    results : dict of ScanResult
        The same mapping, as a plain dict.
    fits : dict of FrailtyFit
        The model of every transition, scanned or not.
    alpha : float
        The level of all the tests together. Each result's own is this over their number.
    seed : int
        Give it as ``rng=`` to repeat the analysis.
    """

    def __init__(
        self,
        parts: Mapping[Transition, ScanResult | FrailtyFit],
        course: Course,
        alpha: float,
        notes: Notes,
    ) -> None:
        self.states = list(course.states)
        self.results = {each: part for each, part in parts.items() if isinstance(part, ScanResult)}
        self.fits: dict[Transition, FrailtyFit] = {
            each: part.fit if isinstance(part, ScanResult) else part for each, part in parts.items()
        }
        self.alpha = alpha
        self._course = course
        self._first = next(iter(self.results.values()))
        self.seed = self._first.seed
        # The exports' guards ask one study whether its sites give people away.
        studies = [result._study for result in self.results.values()]
        self._study = max(studies, key=lambda study: study.shows_individuals)
        self._own_notes = notes
        self._notes = page.gathered_notes(
            notes, {each: part._notes for each, part in parts.items()}
        )
        self._predictor = Predictor({each: fit._fitted for each, fit in self.fits.items()}, course)

    def __getitem__(self, name: Any) -> ScanResult:
        transition = lookup(name, self.results)
        if transition is None:
            raise KeyError(f"{name!r} was not scanned. These were: {as_typed(self.results)}.")
        return self.results[transition]

    def __iter__(self) -> Iterator[Transition]:
        return iter(self.results)

    def __len__(self) -> int:
        return len(self.results)

    def _adjusted(self, p_values: Any) -> Any:
        return np.minimum(1, len(self) * p_values)

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row for each transition: its patients, events, variation and strongest verdict.

        ``p_adjusted`` is the smallest p-value that decides, times the number of transitions
        scanned. It and ``verdict`` are empty for a transition that was only fitted.
        """
        rows = []
        for transition, fit in self.fits.items():
            cohort = fit._study.cohort
            row: dict[str, Any] = {
                "from": transition[0],
                "to": transition[1],
                "n_individuals": cohort.n_patients,
                "n_events": int(cohort.event.sum()),
                "time_at_risk": float((cohort.exit - cohort.entry).sum()),
                "scanned": transition in self.results,
            }
            if transition in self.results:
                findings = self.results[transition]._findings
                row["median_ratio"] = (findings.variation or {}).get("median_ratio")
                if findings.clusters:
                    p_values = [each.test[findings.settings.decisive] for each in findings.clusters]
                    row["p_adjusted"] = self._adjusted(min(p_values))
                    row["verdict"] = findings.ranked()[0][1].verdict
            rows.append(row)
        return pd.DataFrame(
            rows, columns=[*list(rows[0])[:6], "median_ratio", "p_adjusted", "verdict"]
        )

    def _stacked(self, parts: Mapping[Transition, pd.DataFrame]) -> pd.DataFrame:
        """The transitions' tables under each other, with ``from`` and ``to`` in front."""
        filled = {each: part for each, part in parts.items() if len(part)} or parts
        table = pd.concat(filled.values(), ignore_index=True)
        ends = [each for each, part in filled.items() for _ in range(len(part))]
        return pd.concat([pd.DataFrame(ends, columns=["from", "to"]), table], axis=1)

    @cached_property
    def clusters(self) -> pd.DataFrame:
        """Every scan's clusters, with ``from``, ``to`` and ``p_adjusted``."""
        table = self._stacked({each: result.clusters for each, result in self.results.items()})
        p_values = table.get(self._first._findings.settings.decisive, np.nan)
        return table.assign(p_adjusted=self._adjusted(p_values))

    @property
    def coefficients(self) -> pd.DataFrame:
        """By ``from``, ``to`` and ``term``: the log hazard ratios, as in `FrailtyFit`."""
        parts = {each: fit.coefficients.reset_index() for each, fit in self.fits.items()}
        return self._stacked(parts).set_index(["from", "to", "term"])

    def _cluster_areas(self, *, only_significant: bool = False) -> dict[str, list[Any]]:
        """The sites of each cluster that is more than chance, and those of the rest of the map."""
        ids = self._study.sites.ids
        areas = {}
        is_elsewhere = np.ones(len(ids), bool)
        for transition, result in self.results.items():
            for number, cluster in enumerate(result._findings.clusters, 1):
                if cluster.is_significant or (cluster.verdict == DIFFERS and not only_significant):
                    name = f"{label(transition)}, cluster {number}"
                    areas[name] = ids[cluster.window.members].tolist()
                    is_elsewhere[cluster.window.members] = False
        if areas and is_elsewhere.any():
            areas["elsewhere"] = ids[is_elsewhere].tolist()
        return areas

    @checks_keywords
    def state_probabilities(
        self,
        patients: Any = None,
        times: Any = None,
        *,
        by: str | Mapping[Any, Any] | None = None,
        from_state: Any = None,
        from_time: float = 0,
        formula: Any = None,
    ) -> pd.DataFrame:
        """The probability of being in each state at some times, and the time spent there so far.

        Parameters
        ----------
        patients : DataFrame, optional
            A row of covariates for each patient, which are held fixed. Without the column of sites,
            they have no frailty. By default, the probabilities are the means over the cohort's
            patients, with the covariates of their first stays.
        times : number or list of numbers, optional
            By default, 41 across the follow-up.
        by : "site", "cluster" or mapping, optional
            Give the patients' mean probabilities had they all lived at each site; in each cluster
            that is more than chance, and elsewhere; or in each area of a mapping from names to
            lists of site ids.
        from_state : optional
            Where the patients are at first; by default, the state in which most start.
        from_time : float
            When they are there.
        formula : str or mapping, optional
            For a loaded result whose formulas could run code: the same again, to vouch for them.

        Returns
        -------
        DataFrame
            A row for each ``patient``, ``site`` or ``area``, each ``time`` and each ``state``. It
            has the ``probability`` with its 95% interval from ``lower`` to ``upper``, and the mean
            ``time_in_state`` since `from_time`, with its own.
        """
        if isinstance(by, str) and by == "cluster":
            by = self._cluster_areas()
            if not by:
                raise InputError(
                    "No transition has a cluster that is more than chance. Give by='site', or a "
                    "mapping from the names of areas to their sites."
                )
        return self._predictor.table(patients, times, by, from_state, from_time, formula)

    def plot_states(
        self, patients: Any = None, times: Any = None, *, ax: Any = None, **options: Any
    ) -> Any:
        """The `state_probabilities`, stacked over time, with a panel for each patient or area.

        It takes the same arguments. `ax` holds axes for each panel; the axes are returned.
        """
        from bayescan._survival.transitions.plots import check_panels, stacked

        by = options.get("by")
        if by is None and isinstance(patients, pd.DataFrame):
            check_panels(len(patients))
        elif isinstance(by, str) and by != "cluster":
            check_panels(len(self._study.sites))
        table = self.state_probabilities(patients, times, **options)
        return stacked(table, self.states, self._first.fit._study.cohort.time_label, ax)

    def plot_maps(self, *, ax: Any = None) -> Any:
        """Each transition's clusters. `ax` holds axes for each; the axes are returned."""
        from bayescan._survival.transitions.plots import cluster_maps

        return cluster_maps(self.results, ax)

    def _site_table(self) -> pd.DataFrame:
        parts = []
        for (origin, destination), result in self.results.items():
            own = tables.site_table(result._findings).filter(["cluster", "n_events", "frailty"])
            parts.append(own.add_suffix(f"_{origin}_to_{destination}"))
        return pd.concat(parts, axis=1)

    def to_geodataframe(self) -> Any:
        """The sites, with each scanned transition's cluster, events and frailty."""
        return tables.on_map(self._site_table(), self._study)

    @cached_property
    def _outlook(self) -> page.Outlook:
        return page.Outlook.of(self)

    def _tables(self) -> dict[str, pd.DataFrame]:
        found = {
            "transitions": self.table,
            "clusters": self.clusters,
            "covariates": self.coefficients.reset_index(),
            "state_probabilities": self._outlook.table,
            "sites": self._site_table().reset_index(),
        }
        return {name: table for name, table in found.items() if len(table) or name == "clusters"}

    def to_dict(self) -> dict[str, Any]:
        return plain(
            {
                "conclusion": page.conclusion(self),
                "states": self.states,
                "alpha": self.alpha,
                "seed": self.seed,
                "transitions": self.table,
                "clusters": self.clusters,
                "coefficients": self.coefficients.reset_index(),
                "state_probabilities": self._outlook.table,
                "notes": self.notes,
                "warnings": list(map(str, self.warnings)),
                "results": {
                    f"{origin} -> {destination}": result.to_dict()
                    for (origin, destination), result in self.results.items()
                },
            }
        )

    def _page(self) -> Page:
        return page.whole_page(self)

    def _released(self, least: int) -> Release:
        return page.release(self, least)

    def _saved(self) -> tuple[Record, Sequence[Binding]]:
        unscanned = [fit for each, fit in self.fits.items() if each not in self.results]
        fields = {
            "course": self._course,
            "pairs": np.array([[self.states.index(state) for state in each] for each in self.fits]),
            "is_scanned": np.array([each in self.results for each in self.fits]),
            "findings": [result._findings for result in self.results.values()],
            "fits": unscanned,
            "alpha": self.alpha,
            "notes": self._own_notes,
            "versions": self._first._presenter.versions,
        }
        of_fits = Binding("fit", FrailtyFit, parts=lambda fit: fit._saved()[0].fields)
        return Record("transitions", fields), [*BINDINGS, _COURSE, of_fits]


_COURSE = Binding("course", Course)


def bindings(scan_of: Callable[[Findings, dict[str, str]], ScanResult]) -> list[Binding]:
    """What opens a saved analysis. `scan_of` makes a result of saved findings."""

    def build(findings: list[Findings], versions: dict[str, str], **rest: Any) -> TransitionScans:
        return _restored([scan_of(each, versions) for each in findings], **rest)

    return [_COURSE, Binding("transitions", TransitionScans, build=build)]


def _restored(
    scans: list[ScanResult],
    fits: list[FrailtyFit],
    course: Course,
    pairs: Any,
    is_scanned: Any,
    alpha: float,
    notes: Notes,
) -> TransitionScans:
    transitions = [
        (course.states[origin], course.states[destination]) for origin, destination in pairs
    ]
    are_counted = len(scans) == is_scanned.sum() and len(fits) == (~is_scanned).sum()
    if not are_counted or len(set(transitions)) < len(transitions):
        raise Damage("the models do not match the transitions")
    if course.site.max() >= len(scans[0]._study.sites):
        raise Damage("a patient's site is not on the map")
    models = {True: iter(scans), False: iter(fits)}
    parts: dict[Transition, Any] = {
        each: next(models[bool(own)]) for each, own in zip(transitions, is_scanned, strict=True)
    }
    return TransitionScans(parts, course, alpha, notes)
