from pathlib import Path

import geopandas
import libpysal
import numpy as np
import pandas as pd
import pytest
import shapely

import bayescan as bs
from bayescan._common.errors import Notes
from bayescan._common.ids import match_ids
from bayescan._space.neighbours.adjacency import neighbour_pairs
from tests import shared
from tests.helpers import points


def mapped(shapes, crs=None, ids=None, **options):
    return bs.Sites.from_geodataframe(
        geopandas.GeoDataFrame(geometry=shapes, crs=crs, index=ids), **options
    )


def neighbours(sites, weights=None):
    return {frozenset(sites.ids[pair]) for pair in neighbour_pairs(sites, weights, Notes())}


def test_ids_match_across_types_and_keep_their_zeros():
    ids = pd.Index(["01001", "1001", 7, "Nord"])
    assert match_ids(["7", 7.0, 1001, "01001", " nord"], ids, "x", Notes()).tolist() == [
        2,
        2,
        1,
        0,
        3,
    ]


def test_stripped_zeros_match_only_if_unambiguous():
    notes = Notes()
    assert match_ids([1001], pd.Index(["2", "01001"]), "x", notes).tolist() == [1]
    assert "leading zeros" in notes.remarks[0]
    with pytest.raises(bs.InputError, match="could be any of"):
        match_ids([1], pd.Index(["01", "001"]), "x", notes)


def test_units_follow_the_crs():
    boxes = [shapely.box(0, 0, 3000, 4000), shapely.box(3000, 4000, 6000, 8000)]
    for crs, scale in ((None, 1000), ("EPSG:2154", 1), ("EPSG:2263", 0.3048006)):
        sites = mapped(boxes, crs)
        assert sites.distances([0])[0, 1] == pytest.approx(5 * scale)
        assert sites.areas[0] == pytest.approx(12 * scale**2)


def test_the_antimeridian():
    across = shapely.Polygon([(179.5, 0), (-179.5, 0), (-179.5, 1), (179.5, 1)])
    sites = mapped(
        [across, shapely.box(-179.5, 0, -178.5, 1), shapely.box(178.5, 0, 179.5, 1)], 4326
    )
    np.testing.assert_allclose(sites.areas, 12309, rtol=1e-3)
    np.testing.assert_allclose(sites.distances([0])[0], [0, 111.3, 111.3], atol=0.1)
    assert neighbours(sites) == {frozenset([0, 1]), frozenset([0, 2])}
    ax = bs.scan(np.array([1.0, 2, 4]), sites, n_replicates=0).plot_map()
    assert np.ptp(ax.get_xlim()) < 4


def test_invalid_polygons_are_repaired_and_parts_merged():
    bow = shapely.Polygon([(0, 0), (2, 2), (2, 0), (0, 2)])
    shapes, ids = [bow, shapely.box(2, 0, 3, 1), shapely.box(5, 0, 6, 1)], ["a", "b", "b"]
    with pytest.warns(bs.DataWarning, match="Repaired 1 invalid polygon: 'a'"):
        assert mapped(shapes, ids=ids, merge_parts=True).areas.tolist() == [2, 2]
    with pytest.raises(bs.InputError, match=r"duplicate ids: 'b'.*merge_parts"):
        mapped([shapely.box(0, 0, 1, 1), *shapes[1:]], ids=ids)


def test_doubtful_coordinates():
    with pytest.warns(bs.DataWarning, match="look like degrees"):
        bs.Sites.from_frame(pd.DataFrame({"x": [3.1, 3.4], "y": [50.2, 50.9]}))
    with pytest.raises(bs.InputError, match="latitude beyond 90"):
        bs.Sites.from_frame(pd.DataFrame({"lon": [45, 46], "lat": [100, 80]}))


def test_queen_neighbours_equal_the_reference_file():
    _, sites = shared.leukaemia()
    assert neighbours(sites) == neighbours(sites, shared.path("data/leukaemia/districts.gal"))


def test_every_form_of_weights_is_aligned_by_id():
    ids = ["01003", "01001", "01002", "02000"]
    sites = mapped([shapely.box(x, 0, x + 1, 1) for x in (0, 1, 2, 9)], ids=ids)
    graph = libpysal.graph.Graph.build_contiguity(sites.to_geodataframe().iloc[::-1], rook=False)
    Path("w.gal").write_text(
        "0 4 map id\n02000 0\n\n01001 2\n01002 01003\n01002 1\n01001\n01003 1\n01001\n"
    )
    expected = {frozenset(ids[:2]), frozenset(ids[1:3])}
    for weights in (None, graph, graph.to_W(), "w.gal"):
        assert neighbours(sites, weights) == expected
    with pytest.warns(bs.DataWarning, match="made binary"):
        assert neighbours(sites, graph.transform("r")) == expected


def test_one_way_links_become_symmetric_and_foreign_ids_fail():
    Path("w.gwt").write_text("0 3 map id\n0 1 1\n1 0 1\n2 1 1\n")
    with pytest.warns(bs.DataWarning, match="made symmetric"):
        assert neighbours(points(3), "w.gwt") == {frozenset([0, 1]), frozenset([1, 2])}
    with pytest.raises(bs.InputError, match="nothing for sites 3"):
        neighbours(points(4), "w.gwt")
    with pytest.raises(bs.InputError, match="not on the map: '2'"):
        neighbours(points(2), "w.gwt")
