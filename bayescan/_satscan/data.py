"""The data that a parameter file names, as a study of cells."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array
from bayescan._common.days import census_day
from bayescan._common.errors import InputError, Notes
from bayescan._common.ids import id_key, id_order
from bayescan._counts.data.cells import check_cells, listed_cases
from bayescan._counts.data.sizes import check_people
from bayescan._counts.model.indices import COMBINATIONS
from bayescan._counts.study import CountStudy
from bayescan._satscan.parameters import Parameters
from bayescan._satscan.records import (
    Lines,
    axes,
    census_days,
    check_censuses,
    extras,
    field_of,
    note_short_years,
    read_coordinates,
    read_rows,
    warn_of_unused_fields,
)
from bayescan._satscan.sources import lines_of
from bayescan._space.sites.sites import Sites
from bayescan._space.windows.periods import (
    census_weights,
    has_one_for_each_period,
    period_weights,
    periods_of,
)
from bayescan._tables.columns.access import as_finite, refuse_rows
from bayescan.statistics._registry import resolve

_PRECISION = {0: 0, 1: 366, 2: 31, 3: 1, 4: 1}  # The most days that a date may stand for.
_MOST_CATEGORIES = 1000
_EVERYWHERE = "all locations"


def _needs_no_map(parameters: Parameters) -> bool:
    return not parameters.analysis.has_space and not parameters.text("CoordinatesFile")


def sites_of(parameters: Parameters) -> Sites:
    """A purely temporal analysis without coordinates has all its data at one site."""
    if _needs_no_map(parameters):
        return Sites(pd.Index([_EVERYWHERE], name="site"), np.zeros((1, 2)))
    is_latlong = parameters.is_on("CoordinatesType")
    notes = Notes()
    lines = lines_of(parameters, "CoordinatesFile", ["site", *axes(is_latlong)], notes)
    return read_coordinates(lines, is_latlong, notes)._sorted


@dataclass(frozen=True, eq=False)
class Files:
    parameters: Parameters
    sites: Sites
    edges: Array
    notes: Notes

    def _read(self, name: str, fields: list[str]) -> pd.DataFrame:
        lines = lines_of(self.parameters, name, fields, self.notes)
        if _needs_no_map(self.parameters):
            pooled = {number: [_EVERYWHERE, *row[1:]] for number, row in lines.cells.items()}
            lines = Lines(lines.file, pooled)
        is_lenient = self.parameters.is_on("GeographicalCoordinatesCheckType")
        return read_rows(lines, fields, self.sites, self.notes, skips_unknown=is_lenient)

    def rows(self, name: str, *attributes: str) -> pd.DataFrame:
        """A file of cases or controls, with each row's `period`."""
        parameters = self.parameters
        longest = parameters.option("PrecisionCaseTimes", _PRECISION)
        if not longest:
            return self._read(name, ["site", "count", *attributes]).assign(period=0)
        rows = self._read(name, ["site", "count", "date", *attributes])
        dates = field_of(rows, "date")
        first, last = parameters.spans(dates, parameters.middle_year)
        note_short_years(dates, self.notes)
        refuse_rows(
            dates,
            last - first >= longest,
            f"dates coarser than {parameters.said('PrecisionCaseTimes')}",
            "Lower that precision, or give finer dates.",
        )
        counts = rows["count"].to_numpy()
        is_kept = np.ones(len(rows), bool)
        if parameters.is_on("StudyPeriodCheckType"):
            is_kept = (last >= self.edges[0]) & (first < self.edges[-1])
        if not is_kept.all():
            self.notes.did(
                f"left out {counts[~is_kept].sum():,.0f} in {rows.attrs['file']} that lie "
                "outside the study period, as StudyPeriodCheckType=1 asks",
                excludes=True,
            )
        spans = first[is_kept], last[is_kept]
        noun = name[: name.index("File")].lower()
        period = periods_of(
            dates[is_kept], spans, self.edges, counts[is_kept], noun, parameters.time_unit
        )
        return rows[is_kept].assign(period=period)

    def _by_cell(self, rows: pd.DataFrame) -> Array:
        cells = np.zeros((len(self.sites), len(self.edges) - 1))
        np.add.at(cells, (rows["site"], rows["period"]), rows["count"])
        return cells

    def _censuses(self, people: pd.DataFrame) -> tuple[Array, Array]:
        """Each row's census; and by census and period, the time at risk of one person."""
        parameters = self.parameters
        years = field_of(people, "year")
        if parameters.has_numbered_times:
            years = years.mask(years.str.lower() == "unspecified", str(self.edges[0]))
            times = census_day(*parameters.spans(years))
            is_of_one_day = np.zeros(len(times), bool)
        else:
            times, is_of_one_day = census_days(people, parameters.middle_year)
            note_short_years(years, self.notes)
        times, first_rows, census = np.unique(times, return_index=True, return_inverse=True)
        if parameters.has_numbered_times and has_one_for_each_period(times, self.edges):
            self.notes.add(
                "Each period has its own population. SaTScan would average it with the next "
                "period's, so its expected counts can differ."
            )
            return census, period_weights(times, self.edges)
        return census, census_weights(times, is_of_one_day[first_rows], self.edges)

    def _expected(self, cases: pd.DataFrame, suffix: str) -> tuple[Array, Array]:
        """By indirect standardisation; and each site's mean population."""
        people = self._read(f"PopulationFile{suffix}", ["site", "year", "population"])
        census, weights = self._censuses(people)
        check_censuses(cases, people, census, self.sites)
        stratum, case_stratum = np.split(_strata(pd.concat([people, cases])), [len(people)])
        amounts = people["population"].to_numpy()
        person_days = amounts * weights.sum(axis=1)[census]
        exposure = np.bincount(stratum, person_days, case_stratum.max(initial=0) + 1)
        refuse_rows(
            field_of(cases, "count"),
            (exposure[case_stratum] == 0) & (cases["count"] > 0),
            "cases in a stratum without population",
            "Add it to the population file.",
        )
        stratum_cases = np.bincount(case_stratum, cases["count"], len(exposure))
        rates = stratum_cases / np.maximum(exposure, 1e-300)
        daily_cases = np.zeros((len(self.sites), len(weights)))
        np.add.at(daily_cases, (people["site"], census), amounts * rates[stratum])
        mean_people = np.bincount(people["site"], person_days, len(self.sites)) / weights.sum()
        return daily_cases @ weights, mean_people

    def _data_sets(self) -> dict[str, pd.DataFrame]:
        """The rows of cases, by the data set's label."""
        suffixes = self.parameters.data_sets
        if len(suffixes) == 1:
            return {"": self.rows("CaseFile")}
        numbered = [f"set {suffix or 1}" for suffix in suffixes]
        named = [self.parameters.text(f"DataSet{suffix or 1}-Name") for suffix in suffixes]
        labels = [name or number for name, number in zip(named, numbered, strict=True)]
        if len(set(labels)) < len(labels):
            labels = numbered
        sets = [self.rows(f"CaseFile{suffix}") for suffix in suffixes]
        return dict(zip(labels, sets, strict=True))

    def _categories(self) -> dict[str, pd.DataFrame]:
        """The rows of cases, by category, from low to high."""
        parameters = self.parameters
        if suffixes := parameters.data_sets[1:]:
            raise parameters.refusal(f"CaseFile{suffixes[0]} with {parameters.said('ModelType')}")
        rows = self.rows("CaseFile", "category")
        warn_of_unused_fields(rows, self.notes)
        rows = rows[rows["count"] > 0]
        is_ordinal = parameters.model == "ordinal"
        keys = as_finite(field_of(rows, "category")) if is_ordinal else rows["category"].map(id_key)
        groups = {id_key(key): part for key, part in rows.groupby(np.asarray(keys))}
        if not 2 <= len(groups) <= _MOST_CATEGORIES:
            raise InputError(
                f"{rows.attrs['file']} has {len(groups):,} categories. It needs 2 to "
                f"{_MOST_CATEGORIES:,}."
            )
        if is_ordinal:
            return groups
        labels = list(groups)
        return {labels[place]: groups[labels[place]] for place in id_order(labels)}

    def _individuals(self, sets: list[pd.DataFrame]) -> Array:
        numbered = [rows.assign(layer=j, stratum=_strata(rows)) for j, rows in enumerate(sets)]
        columns = pd.concat(numbered)[["layer", "site", "period", "count", "stratum"]]
        layer, site, period, counts, strata = columns.to_numpy(np.int64).T
        by_weekday = self.parameters.is_on("AdjustForWeeklyTrends")
        return listed_cases((layer, site, period), counts, strata, by_weekday)

    def study(self) -> CountStudy:
        parameters = self.parameters
        model = parameters.model
        layers = self._categories() if model in ("ordinal", "multinomial") else self._data_sets()
        sets = list(layers.values())
        check_cells((len(sets), len(self.sites), len(self.edges) - 1))
        cases = np.array([self._by_cell(rows) for rows in sets])
        sizes = np.zeros(cases.shape)
        people = np.zeros(len(self.sites))
        for layer, suffix in enumerate(parameters.data_sets):
            if model == "poisson":
                sizes[layer], mean_people = self._expected(sets[layer], suffix)
                people += mean_people
            elif model == "bernoulli":
                warn_of_unused_fields(sets[layer], self.notes)
                sizes[layer] = cases[layer] + self._by_cell(self.rows(f"ControlFile{suffix}"))
                people += sizes[layer].sum(axis=1)
        is_adjusted = model in ("poisson", "space-time-permutation") and any(map(extras, sets))
        combinations = dict(enumerate(COMBINATIONS))
        study = CountStudy(
            self.sites,
            resolve(model),
            cases,
            sizes,
            people,
            list(layers),
            self.edges if parameters.analysis.has_time else None,
            "the files' covariates" if is_adjusted else None,
            is_satscan=True,
            combination=parameters.option("MultipleDataSetsPurposeType", combinations),
            least_cases=[
                parameters.number(f"MinimumCasesIn{side}RateClusters") for side in ("High", "Low")
            ],
        )
        if model == "poisson":
            check_people(study)
        if model == "space-time-permutation":
            return replace(study, individuals=self._individuals(sets))
        return study


def _strata(rows: pd.DataFrame) -> Array:
    names = extras(rows)
    return rows.groupby(names).ngroup().to_numpy() if names else np.zeros(len(rows), np.int64)
