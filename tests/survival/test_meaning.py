"""A cohort is read as it was meant, and each summary says how it was read."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from lifelines import KaplanMeierFitter

import bayescan as bs
from bayescan._common.errors import Notes
from bayescan._survival.data.columns import CohortColumns
from bayescan._survival.data.patients import read_cohort
from bayescan._survival.data.restating import reverse_kaplan_meier_median
from bayescan._tables.columns.labels import LABELS_KEY

SITES = bs.simulate.grid(2, 2)
RNG = np.random.default_rng(3)
START = pd.Series(pd.date_range("2011-01-02", periods=60, freq="11D"))
DAYS = RNG.integers(20, 900, 60)
END = START + pd.to_timedelta(DAYS, "D")
DIED = (np.arange(60) % 3 == 0).astype(int)
TABLE = pd.DataFrame({"site": np.arange(60) % 4, "days": DAYS, "died": DIED})
BY_DATES = {"duration_col": None, "start_col": "start", "end_col": "end"}


def read(table, **options):
    usual = {"site_col": "site", "duration_col": "days", "event_col": "died"}
    notes = Notes()
    return read_cohort(table, SITES, CohortColumns(**usual | options), notes)[1], notes


def labelled(name, values, labels):
    table = TABLE.assign(**{name: values})
    table.attrs[LABELS_KEY] = {name: labels}
    return table


@pytest.mark.parametrize(
    "name",
    ["alive", "CNSR", "censored", "isAlive", "os_censored", "survived", "event_free", "not_dead"],
)
def test_a_flag_of_survivors_is_not_taken_for_the_event(name):
    table = TABLE.assign(**{name: 1 - DIED})
    with pytest.raises(bs.InputError, match="event_value=0 or event_value=1"):
        read(table, event_col=name)
    assert read(table, event_col=name, event_value=0)[0].event.sum() == 20
    assert read(table, event_col=name, event_value=1)[0].event.sum() == 40


@pytest.mark.parametrize(
    ("name", "labels"),
    [
        ("status", {"0": "Dead", "1": "Alive"}),
        ("status", {"0": "Décédé"}),
        ("status", {"0": "Relapse", "1": "Alive without event"}),
        ("death", {"0": "Yes", "1": "No"}),
    ],
)
def test_labels_that_put_the_event_at_0(name, labels):
    table = labelled(name, 1 - DIED, labels)
    with pytest.raises(bs.InputError, match=rf"0 \('{labels['0']}'\).*event_value=0"):
        read(table, event_col=name)
    for value in (0, labels["0"]):
        remarks = " ".join(read(table, event_col=name, event_value=value)[1].remarks)
        assert f"the event is 0 ({labels['0']!r}), which 20 of 60 patients had" in remarks


@pytest.mark.parametrize(
    ("name", "labels"),
    [
        ("cens", {}),
        ("status", {}),
        ("not_censored", {}),
        ("non_cancer_death", {}),
        ("vital_status", {"0": "Alive", "1": "Dead"}),
        ("alive", {"0": "Yes", "1": "No"}),
    ],
)
def test_the_usual_coding_raises_no_doubt(name, labels):
    cohort, notes = read(labelled(name, DIED, labels), event_col=name)
    assert cohort.event.sum() == 20 and not notes.doubts


@pytest.mark.parametrize("name", ["vital_status", "VitalStat", "censor", "dead_or_alive"])
def test_a_name_that_is_coded_both_ways_gives_a_warning(name):
    with pytest.warns(bs.DataWarning, match="other way round"):
        read(TABLE.assign(**{name: DIED}), event_col=name)
    assert not read(TABLE.assign(**{name: DIED}), event_col=name, event_value=1)[1].doubts


def test_events_at_the_close_of_the_study_betray_a_reversed_flag():
    closed = TABLE.assign(days=np.where(DIED, DAYS, 1000))
    assert not read(closed)[1].doubts
    with pytest.warns(bs.DataWarning, match="40 rows share the last time"):
        read(closed.assign(status=1 - DIED), event_col="status")


def test_a_code_that_is_labelled_unknown_is_no_quantity():
    table = labelled("grade", np.resize([1, 2, 3, 4, 5], 60), {"5": "Not stated"})
    with pytest.warns(bs.DataWarning, match="5 in 12 rows, which the file labels 'Not stated'"):
        read(table, formula="grade")
    assert not read(table, formula="C(grade)")[1].doubts


@pytest.mark.parametrize("form", ["%d%m%Y", "%m%d%Y", "%Y%m%d"])
@pytest.mark.parametrize("kind", [str, int, float])
def test_packed_dates_are_dates(form, kind):
    table = TABLE.assign(start=START.dt.strftime(form), end=END.dt.strftime(form))
    cohort, notes = read(table.astype({"start": kind, "end": kind}), **BY_DATES)
    assert sorted(cohort.exit) == sorted(DAYS)
    assert "The dates in 'start' run from 2011-01-02 to 2012-10-12." in notes.remarks


def test_digits_that_leave_the_date_open_are_refused():
    firsts = TABLE.assign(start=1022011, end=np.resize([1032012, 1042012], 60))
    with pytest.raises(bs.InputError, match=r"1022011, which could be day first.*date_order"):
        read(firsts, **BY_DATES)
    for form in ("%d%m%y", "%m%d%y", "%y%m%d"):
        short = {"start": START.dt.strftime(form), "end": END.dt.strftime(form)}
        with pytest.raises(bs.InputError, match="six digits"):
            read(TABLE.assign(**short).astype(int), **BY_DATES)
    with pytest.raises(bs.InputError, match="no durations"):
        read(TABLE.assign(days=END.dt.strftime("%Y%m%d").astype(int)))


def test_a_spreadsheet_s_day_numbers_stay_numbers():
    serial = (START - pd.Timestamp("1899-12-30")).dt.days
    cohort, notes = read(TABLE.assign(start=serial, end=serial + DAYS), **BY_DATES)
    assert sorted(cohort.exit) == sorted(DAYS)
    assert "'start' were read as plain numbers, from 40545 to 41194" in " ".join(notes.remarks)


@pytest.mark.parametrize("zone", ["Europe/Paris", "Pacific/Auckland", "America/Denver"])
@pytest.mark.parametrize("kind", ["typed", "objects", "text"])
def test_zoned_dates_keep_their_local_day(zone, kind):
    dates = {"start": START.dt.tz_localize(zone), "end": END.dt.tz_localize(zone)}
    table = TABLE.assign(**dates)
    if kind != "typed":
        table = table.astype(dict.fromkeys(dates, object if kind == "objects" else str))
    cohort, notes = read(table, **BY_DATES)
    assert sorted(cohort.exit) == sorted(DAYS)
    assert "The dates in 'start' run from 2011-01-02 to 2012-10-12." in notes.remarks


def test_patients_who_are_left_out_are_counted_in_the_methods():
    late = TABLE.assign(days=DAYS + 500, entry=np.where(np.arange(60) < 7, 510, 0))
    late.loc[7:30, "days"] = DAYS[7:31] // 2
    options = {"site_col": "site", "duration_col": "days", "event_col": "died"}
    result = bs.scan_survival(
        late,
        SITES,
        method="logrank",
        entry_col="entry",
        max_duration=505,
        n_replicates=0,
        **options,
    )
    page = result.to_html("report.html").read_text()
    assert "excludes 7 patients who entered later" in page and "No record was" not in page
    assert "of 53 patients had" in " ".join(str(result).split())

    idle = pd.DataFrame({"site": 0, "days": [5, 9], "entry": [5, 9], "died": 0, "id": 99})
    rows = pd.concat([TABLE.assign(entry=0, id=range(60)), idle])
    cohort, notes = read(rows, entry_col="entry", subject_col="id")
    assert cohort.n_patients == 60
    assert [note.text[:18] for note in notes.entries if note.excludes] == ["Left out 1 patient"]
    with pytest.raises(bs.InputError, match="Every patient enters after"):
        read(TABLE.assign(entry=10), entry_col="entry", max_duration=5)


@given(st.lists(st.tuples(st.integers(1, 12), st.booleans()), min_size=1, max_size=30))
def test_the_median_follow_up_is_that_of_lifelines(patients):
    ends, is_censored = map(np.array, zip(*patients, strict=True))
    curve = KaplanMeierFitter().fit(ends, is_censored).survival_function_.iloc[:, 0]
    expected = curve.index[curve <= 0.5 + 1e-9].min()
    np.testing.assert_equal(reverse_kaplan_meier_median(ends, is_censored), expected)


def test_the_follow_up_is_restated():
    table = pd.DataFrame({"site": range(4), "days": [10, 20, 30, 40], "died": [1, 0, 0, 0]})
    assert read(table)[1].remarks == [
        "In 'died', the event is 1, which 1 of 4 patients had; censoring is 0.",
        "The median follow-up is 30 days (reverse Kaplan-Meier). Up to the event or censoring, it "
        "lasted a median of 25 and at most 40.",
    ]
