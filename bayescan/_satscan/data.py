"""The data that a parameter file names, as a study of cells."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array
from bayescan._common.errors import InputError, Notes
from bayescan._common.ids import id_key, id_order
from bayescan._counts.data.cells import check_cells, listed_cases
from bayescan._counts.data.sizes import check_people
from bayescan._counts.model.indices import COMBINATIONS
from bayescan._counts.study import CountStudy
from bayescan._satscan.parameters import Parameters
from bayescan._satscan.records import (
    census_days,
    check_censuses,
    date_spans,
    extras,
    field_of,
    read_rows,
    warn_of_unused_fields,
)
from bayescan._space.sites.sites import Sites
from bayescan._space.windows.periods import census_weights, periods_of
from bayescan._tables.columns.access import as_finite, refuse_rows
from bayescan.statistics._counts import SpaceTimePermutation
from bayescan.statistics._registry import resolve

_PRECISION = {0: 0, 1: 366, 2: 31, 3: 1}  # The most days that a date may stand for.


@dataclass(frozen=True, eq=False)
class Files:
    parameters: Parameters
    sites: Sites
    edges: Array
    notes: Notes

    @property
    def _year(self) -> float:
        return 1970 + float(self.edges.mean()) / 365.25

    def _read(self, name: str, fields: list[str]) -> pd.DataFrame:
        path, is_lenient = (
            self.parameters.file(name),
            self.parameters.is_on("GeographicalCoordinatesCheckType"),
        )
        return read_rows(path, fields, self.sites, self.notes, skips_unknown=is_lenient)

    def rows(self, name: str, *attributes: str) -> pd.DataFrame:
        """A file of cases or controls, with each row's `period`."""
        longest = self.parameters.option("PrecisionCaseTimes", _PRECISION)
        rows = self._read(name, ["site", "count", *["date"] * bool(longest), *attributes])
        if not longest:
            return rows.assign(period=0)
        first, last = date_spans(dates := field_of(rows, "date"), self._year)
        counts, is_kept = rows["count"].to_numpy(), np.ones(len(rows), bool)
        refuse_rows(
            dates,
            last - first >= longest,
            f"dates coarser than {self.parameters.said('PrecisionCaseTimes')}",
            "Lower that precision, or give finer dates.",
        )
        if self.parameters.is_on("StudyPeriodCheckType"):
            is_kept = (last >= self.edges[0]) & (first < self.edges[-1])
            if not is_kept.all():
                self.notes.did(
                    f"left out {counts[~is_kept].sum():,.0f} in {rows.attrs['file']} that lie "
                    "outside the study period, as StudyPeriodCheckType=1 asks",
                    excludes=True,
                )
        spans, noun = (first[is_kept], last[is_kept]), name[: name.index("File")].lower()
        return rows[is_kept].assign(
            period=periods_of(dates[is_kept], spans, self.edges, counts[is_kept], noun)
        )

    def _by_cell(self, rows: pd.DataFrame) -> Array:
        cells = np.zeros((len(self.sites), len(self.edges) - 1))
        np.add.at(cells, (rows["site"], rows["period"]), rows["count"])
        return cells

    def _expected(self, cases: pd.DataFrame, suffix: str) -> tuple[Array, Array]:
        """By indirect standardisation; and each site's mean population."""
        people = self._read(f"PopulationFile{suffix}", ["site", "year", "population"])
        check_censuses(cases, people, days := census_days(people, self._year), self.sites)
        days, moment = np.unique(days, return_inverse=True)
        stratum, of_cases = np.split(_strata(pd.concat([people, cases])), [len(people)])
        weights, amounts = census_weights(days, self.edges), people["population"].to_numpy()
        person_days = amounts * weights.sum(axis=1)[moment]
        exposure = np.bincount(stratum, person_days, of_cases.max(initial=0) + 1)
        refuse_rows(
            field_of(cases, "count"),
            (exposure[of_cases] == 0) & (cases["count"] > 0),
            "cases in a stratum without population",
            "Add it to the population file.",
        )
        rates = np.bincount(of_cases, cases["count"], len(exposure)) / np.maximum(exposure, 1e-300)
        np.add.at(
            levels := np.zeros((len(self.sites), len(days))),
            (people["site"], moment),
            amounts * rates[stratum],
        )
        return levels @ weights, np.bincount(
            people["site"], person_days, len(self.sites)
        ) / weights.sum()

    def study(self, method: str, is_timed: bool) -> CountStudy:
        statistic, suffixes, parameters = (
            resolve(method),
            self.parameters.data_sets,
            self.parameters,
        )
        has_categories = "categories" in statistic.shapes
        sets = [
            self.rows(f"CaseFile{suffix}", *["category"] * has_categories) for suffix in suffixes
        ]
        labels = [
            parameters.text(f"DataSet{suffix or 1}-Name") or f"set {suffix or 1}"
            for suffix in suffixes
        ]
        labels = (
            [""]
            if len(sets) == 1
            else labels
            if len(set(labels)) == len(labels)
            else [f"set {s or 1}" for s in suffixes]
        )
        for rows in sets if has_categories or method == "bernoulli" else ():
            warn_of_unused_fields(rows, self.notes)
        if has_categories:
            if len(sets) > 1:
                raise parameters.refusal(
                    f"CaseFile{suffixes[1]} with {parameters.said('ModelType')}"
                )
            rows = sets[0][sets[0]["count"] > 0]
            keys = (
                as_finite(field_of(rows, "category"))
                if method == "ordinal"
                else rows["category"].map(id_key)
            )
            groups = {id_key(key): part for key, part in rows.groupby(np.asarray(keys))}
            labels = (
                list(groups) if method == "ordinal" else [list(groups)[j] for j in id_order(groups)]
            )
            if not 2 <= len(labels) <= 1000:
                raise InputError(
                    f"{rows.attrs['file']} has {len(labels):,} categories. It needs 2 to 1,000."
                )
            sets = [groups[label] for label in labels]
        check_cells((len(sets), len(self.sites), len(self.edges) - 1))
        cases = np.array(list(map(self._by_cell, sets)))
        sizes, people, listed = np.zeros(cases.shape), np.zeros(len(self.sites)), None
        for own, rows, suffix in zip(sizes, sets, suffixes, strict=False):
            if method == "poisson":
                own[:], heads = self._expected(rows, suffix)
                people += heads
            elif method == "bernoulli":
                own[:] = self._by_cell(rows) + self._by_cell(self.rows(f"ControlFile{suffix}"))
                people += own.sum(axis=1)
        if isinstance(statistic, SpaceTimePermutation):
            every = pd.concat(
                [rows.assign(layer=layer, stratum=_strata(rows)) for layer, rows in enumerate(sets)]
            )
            layer, site, period, counts, strata = (
                every[["layer", "site", "period", "count", "stratum"]].to_numpy(np.int64).T
            )
            listed = listed_cases(
                (layer, site, period), counts, strata, parameters.is_on("AdjustForWeeklyTrends")
            )
        is_adjusted = any(map(extras, sets)) and (method == "poisson" or listed is not None)
        study = CountStudy(
            self.sites,
            statistic,
            cases,
            sizes,
            people,
            labels,
            self.edges if is_timed else None,
            "the files' covariates" if is_adjusted else None,
            individuals=listed,
            is_satscan=True,
            combination=parameters.option(
                "MultipleDataSetsPurposeType", dict(enumerate(COMBINATIONS))
            ),
            least_cases=[
                parameters.number(f"MinimumCasesIn{side}RateClusters") for side in ("High", "Low")
            ],
        )
        if method == "poisson":
            check_people(study)
        return study


def _strata(rows: pd.DataFrame) -> Array:
    names = extras(rows)
    return rows.groupby(names).ngroup().to_numpy() if names else np.zeros(len(rows), np.int64)
