"""Maps and neighbour files that would change a conclusion."""

import json
from pathlib import Path

import geopandas
import libpysal
import numpy as np
import pandas as pd
import pytest
import shapely

import bayescan as bs
from bayescan._common.errors import Notes
from bayescan._space.neighbours.adjacency import neighbour_pairs


def squares(n=4, side=1000.0, gap=0.0, origin=(500_000, 5_000_000), crs=32631):
    corners = [np.add(origin, (side * (i % n), side * (i // n))) for i in range(n * n)]
    boxes = [shapely.box(*corner, *(corner + side - gap)) for corner in corners]
    return geopandas.GeoDataFrame({"code": range(n * n)}, geometry=boxes, crs=crs)


def links(sites, weights=None, notes=None):
    return {
        tuple(pair) for pair in neighbour_pairs(sites._sorted, weights, notes or Notes()).tolist()
    }


@pytest.mark.parametrize("wrong", [(0, 0), (46.5, 3.2)])
def test_a_site_far_from_all_others_warns(wrong):
    places = np.random.default_rng(1).uniform((2, 46), (4, 48), (60, 2))
    places[7] = wrong
    with pytest.warns(bs.DataWarning, match="7.*far from all others"):
        bs.Sites.from_frame(pd.DataFrame(places, columns=["lon", "lat"]))


@pytest.mark.parametrize("crs", [3857, 4087])
def test_a_distorted_projection_gives_true_distances_and_areas(crs):
    true = squares(origin=(500_000, 6_650_000))
    sites = bs.Sites.from_geodataframe(true.to_crs(crs), "code")
    np.testing.assert_allclose([*sites.distances([0])[0, [1, 4]], sites.areas[0]], 1, rtol=2e-3)


def test_hairline_gaps_are_bridged_and_real_ones_are_not():
    notes = Notes()
    assert len(links(bs.Sites.from_geodataframe(squares(gap=0.01), "code"), notes=notes)) == 42
    assert "gap" in notes.remarks[0]
    apart = pd.concat([squares(2), squares(2, origin=(502_200, 5_000_000))], ignore_index=True)
    assert len(links(bs.Sites.from_geodataframe(apart))) == 12


def test_a_grid_of_points_has_no_diagonal_links():
    points = pd.DataFrame(np.divmod(np.arange(36), 6), index=["x", "y"]).T
    assert len(links(bs.Sites.from_frame(points))) == 60


def test_row_numbers_taken_for_ids_warn():
    shapes = squares(6).assign(code=np.random.default_rng(1).permutation(36))
    with pytest.warns(bs.DataWarning, match="row numbers"):
        links(
            bs.Sites.from_geodataframe(shapes, "code"),
            libpysal.graph.Graph.build_contiguity(shapes),
        )


def test_ids_and_crs_that_a_file_hides():
    shapes = squares(2).assign(code=[11, 12, 13, 14])
    shapes.to_file("key.gpkg", FID="code")
    assert bs.read_sites("key.gpkg", "code").ids.tolist() == [11, 12, 13, 14]
    features = [
        {"type": "Feature", "id": f"a{i}", "properties": {}, "geometry": shape.__geo_interface__}
        for i, shape in enumerate(shapes.geometry)
    ]
    Path("bare.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    sites = bs.read_sites("bare.geojson", "id", crs="EPSG:32631")
    assert sites.ids.tolist() == ["a0", "a1", "a2", "a3"] and sites.areas[0] == pytest.approx(1)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("w.gwt", "0 4 map code\n0 1 1\n1 0 1\n0 2 1\n2 0 1\n"),
        ("w.graph", "4\n1 2 2 3\n2 1 1\n3 1 1\n4 0\n"),
        ("w.mtr", "0 1 2\n1 0\n2 0\n3\n"),
        ("w.csv", "from,to\n0,1\n2,0\n"),
    ],
)
def test_neighbour_files_with_an_island(name, text):
    Path(name).write_text(text)
    assert links(bs.Sites.from_geodataframe(squares(2), "code"), name) == {(0, 1), (0, 2)}
