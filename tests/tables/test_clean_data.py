"""Clean data give no warning. Any would fail these tests, since warnings are errors here."""

from importlib.metadata import distribution

import numpy as np
import pytest
from lifelines import datasets

import bayescan as bs
from bayescan._common.errors import Notes
from bayescan._inference.dry_run import Understood, dry_run
from bayescan._power.trials import study_of
from bayescan._space.neighbours.adjacency import neighbour_pairs
from tests import shared


def doubts(function, *arguments, **options):
    with pytest.raises(Understood) as stop, dry_run(True):
        function(*arguments, **options)
    return stop.value.notes.doubts


def test_the_reference_data():
    patients, sites, links = shared.sao_paulo()
    assert not doubts(bs.scan_survival, patients, sites, weights=links, **shared.SAO_PAULO)
    assert not doubts(bs.scan_survival, *shared.leukaemia(), **shared.LEUKAEMIA)
    assert not doubts(bs.scan, *shared.air(), time_col="date", value_cols=shared.POLLUTANTS)
    for sites in (shared.france(), shared.cantons(), shared.leukaemia()[1]):
        neighbour_pairs(sites._sorted, None, notes := Notes())
        assert not sites._notes.doubts and not notes.remarks


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("cgd", {"duration_col": "stop", "entry_col": "start", "recurrent": True}),
        ("heart", {"duration_col": "stop", "entry_col": "start", "formula": "age + transplant"}),
        ("colrec", {"duration_col": "time_days", "event_col": "dead", "formula": "C(stage)"}),
        ("eortc", {"formula": "treat"}),
        ("mgus2", {"competing_value": 2, "formula": "age + male"}),
        ("nwtco", {"formula": "unfavourable + stage"}),
        ("pbc", {"formula": "age + edema + log_bili"}),
    ],
)
def test_the_registries(name, options):
    table = shared.table(f"registry/{name}")
    usual = {"duration_col": "time", "event_col": "event", "site_col": "place"}
    if "entry_col" in options:
        usual["subject_col"] = "id"
    if name == "colrec":
        table["age"] = table["age_days"] / 365.241
        life_table = shared.path("data/registry/slovenia_life_table.csv")
        usual |= {"life_table": life_table, "age_col": "age", "sex_col": "sex"}
        usual["year_col"] = "diagnosis_date"
    table["place"] = table.get("id", table.index) % 9
    assert not doubts(bs.scan_survival, table, bs.simulate.grid(3, 3), **usual | options)


@pytest.mark.parametrize("simulator", sorted(set(bs.simulate.__all__) - {"grid", "transitions"}))
def test_the_simulators(simulator):
    sites = bs.simulate.grid(6, 6)
    method = {"counts": "poisson", "values": "unp"}.get(
        simulator, "npfss" if "curves" in simulator else "leroux"
    )
    for seed in range(5):
        study_of(
            getattr(bs.simulate, simulator)(sites, rng=seed),
            sites,
            {"method": method},
            notes := Notes(),
        )
        assert not notes.doubts


@pytest.mark.parametrize(
    ("name", "time", "event", "formula"),
    [
        ("rossi", "week", "arrest", "fin + age + prio"),
        ("lung", "time", "status", "age + sex"),
        ("gbsg2", "time", "cens", "age + tsize + pnodes + progrec + estrec + tgrade"),
        ("larynx", "time", "death", "age"),
        ("kidney_transplant", "time", "death", "age + black_male"),
        ("waltons", "T", "E", "group"),
    ],
)
def test_the_cohorts_of_lifelines(name, time, event, formula):
    table = getattr(datasets, f"load_{name}")()
    table["site"] = np.random.default_rng(1).integers(9, size=len(table))
    assert not doubts(
        bs.scan_survival,
        table,
        bs.simulate.grid(3, 3),
        duration_col=time,
        event_col=event,
        formula=formula,
    )


@pytest.mark.parametrize(
    "name",
    [
        "sids2/sids2",
        "columbus/columbus",
        "us_income/us48",
        "mexico/mexicojoin",
        "baltim/baltim",
        "georgia/G_utm",
        "virginia/virginia",
        "stl/stl_hom",
    ],
)
def test_the_maps_of_libpysal(name):
    import geopandas

    path = distribution("libpysal").locate_file(f"libpysal/examples/{name}.shp")
    shapes = geopandas.read_file(path)
    # Several lack their CRS and look like degrees, of which a warning is due.
    crs = 4326 if shapes.crs is None and np.abs(shapes.total_bounds).max() < 180 else None
    sites = bs.Sites.from_geodataframe(shapes, crs=crs)
    neighbour_pairs(sites._sorted, None, notes := Notes())
    assert not sites._notes.doubts + notes.doubts


def test_new_york_s_planar_coordinates_do_not_pass_for_degrees():
    assert not bs.Sites.from_frame(shared.table("new_york/tracts"), "tract")._notes.doubts
