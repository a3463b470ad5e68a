import shutil
from pathlib import Path

import numpy as np
import pytest
import shapely

import bayescan as bs
from tests.helpers import COHORT

IDS = ["01", "02", "2A", "é4"]
SQUARES = bs.simulate.grid(2, 2).to_geodataframe().set_crs(4326).assign(code=IDS)


@pytest.mark.parametrize("name", ["m.shp", "m.zip", "m.gpkg", "m.geojson", "m.parquet"])
def test_every_format(name):
    if name == "m.zip":
        Path("in/deep").mkdir(parents=True)
        SQUARES.to_file("in/deep/m.shp")
        shutil.make_archive("m", "zip", "in")
    else:
        (SQUARES.to_parquet if name == "m.parquet" else SQUARES.to_file)(name)
    sites = bs.read_sites(name, id_col="CODE")
    assert list(sites.ids) == IDS and sites.unit == "km"
    np.testing.assert_allclose(
        sites.coordinates, [[0.5, 0.5], [1.5, 0.5], [0.5, 1.5], [1.5, 1.5]], atol=1e-3
    )


def test_layers_and_damage():
    for layer in "ab":
        SQUARES.to_file("m.gpkg", layer=layer)
    with pytest.raises(bs.InputError, match=r"'a', 'b'.*layer="):
        bs.read_sites("m.gpkg", "code")
    assert len(bs.read_sites("m.gpkg", "code", layer="b")) == 4
    Path("d.gpkg").write_bytes(Path("m.gpkg").read_bytes()[:3000])
    with pytest.raises(bs.InputError, match="cannot be read as a map"):
        bs.read_sites("d.gpkg", "code")
    with pytest.raises(bs.InputError, match=r"Did you mean 'm\.gpkg'"):
        bs.read_sites("mm.gpkg", "code")


def satscan(cases, geo='a 50.5 3\nb 50.6 3.2\n"c d" 50.9 3\n', **options):
    files = {"cases": cases, "coordinates": geo} | {
        k: v for k, v in options.items() if k in ("population", "controls")
    }
    for name, content in files.items():
        Path(name).write_text(content)
    return bs.read_satscan(coordinates_type="latlong", **options | {name: name for name in files})


def test_satscan_poisson_with_covariates_dates_and_censuses():
    people = "a 2000 100 f\na 2010 200 f\na 2000 50 m\na 2010 50 m\nb 2000 70 f\nb 2010 70 f\n"
    table, sites = satscan(
        "a 1 2003/1/1 f\na 2 2004 f\nb 4 2003 f\n",
        population=people,
        has_dates=True,
        years=(2000, 2020),
    )
    assert table.to_numpy().tolist() == [["a", 3, 175, "f"], ["a", 0, 50, "m"], ["b", 4, 70, "f"]]
    assert sites.coordinates[0].tolist() == [3, 50.5] and sites.ids[2] == "c d"
    with pytest.raises(bs.InputError, match="Choose with years="):
        satscan("a 1 f\n", population=people)
    with pytest.raises(bs.InputError, match="has_dates=True"):
        satscan("a 1 2003 f\n", population=people)


def test_satscan_s_other_models():
    assert satscan("a 1\n", controls="a 2\nb 5\n")[0].to_numpy().tolist() == [
        ["a", 1, 2],
        ["b", 0, 5],
    ]
    assert satscan("a 2 1.5 3\nb 1 2 1\n", model="normal")[0]["weight"].tolist() == [3, 3, 1]
    table, sites = satscan("a 2 10 1\nb 3 4 0\n", model="exponential")
    assert table["event"].tolist() == [0, 0, 1, 1, 1]
    best = bs.scan_survival(
        table, sites, method="exponential", n_replicates=0, **COHORT
    ).clusters.iloc[0]
    assert (best["sites"], best["direction"], best["hazard_ratio"]) == (["a"], "low", 0)
    with pytest.raises(bs.InputError, match="Lines 2 of cases do not have 4 fields"):
        satscan("a 2 10 1\nb 3 4\n", model="exponential")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [('"Feature"', '"feature"', "Only 3 of the 4"), ("0.5", "NaN", "missing coordinates")],
)
def test_bad_features_are_not_dropped(old, new, message):
    points = SQUARES.set_geometry(shapely.centroid(SQUARES.geometry.to_numpy()))
    Path("m.geojson").write_text(points.to_json().replace(old, new, 1))
    with pytest.raises(bs.InputError, match=message):
        bs.read_sites("m.geojson", "code")
