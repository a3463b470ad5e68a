"""The same neighbours, as each program writes them."""

import itertools
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayescan as bs
from bayescan._common.errors import Notes
from bayescan._space.neighbours.adjacency import neighbour_pairs
from tests.tables.test_declared import R_FILE

# Four sites in a chain, and an island. The map's rows are not in the order of their ids.
IDS = ["05", "03", "01", "04", "02"]
SITES = bs.Sites.from_frame(pd.DataFrame({"x": [0, 1, 2, 3, 5], "y": 0}, IDS) * 1000)._sorted
CHAIN = {frozenset(pair) for pair in itertools.pairwise(IDS[:4])}
MATRIX = pd.DataFrame([[int({a, b} in CHAIN) for b in IDS] for a in IDS], IDS, IDS)
PAIRS = pd.DataFrame({"from": IDS[:3], "to": IDS[1:4]}, [1, 2, 3])
FILES = {
    "by ids.csv": MATRIX.sort_index().to_csv(),
    "columns in another order.csv": MATRIX.sort_index(axis=1).to_csv(),
    "header alone.csv": MATRIX.iloc[::-1, ::-1].to_csv(index=False),
    "nb2mat.csv": MATRIX.set_axis([f"V{n}" for n in range(1, 6)], axis=1).to_csv(),
    "data frame.csv": MATRIX.add_prefix("X").set_axis(range(1, 6)).to_csv(),
    "by rows.csv": MATRIX.set_axis(range(5)).set_axis(range(5), axis=1).to_csv(),
    "bare.txt": MATRIX.to_csv(sep=" ", header=False, index=False),
    "pairs with row names.csv": PAIRS.to_csv(),
    "weighted pairs with row names.csv": PAIRS.assign(weight=1).to_csv(),
    "geobugs.txt": "list( num = c(1, 2, 2, 1, 0\n),\nadj = c(\n2,\n3, 1,\n4, 2,\n3\n),\n"
    "sumNumNeigh = 6)",
}


def pairs_of(weights):
    return {frozenset(SITES.ids[pair]) for pair in neighbour_pairs(SITES, weights, Notes())}


@pytest.mark.parametrize("name", FILES)
def test_text_files(name):
    Path(name).write_text(FILES[name])
    assert pairs_of(name) == CHAIN


@pytest.mark.parametrize("name", ["nb_rows", "nb_ids", "listw", "bugs", "bare", "named", "pairs"])
def test_r_s_objects(name):
    assert pairs_of(f"{R_FILE}#{name}") == CHAIN


def test_objects_in_memory():
    assert pairs_of(MATRIX.sort_index()) == CHAIN
    assert pairs_of({"adj": [2, 1, 3, 2, 4, 3], "num": [1, 2, 2, 1, 0]}) == CHAIN


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("w.txt", "list(num=c(1,1,0,0,0), adj=c(2))", r"w\.txt: .*num must add up"),
        ("w.txt", "list(num=c(1,1,0,0,0), adj=c(2,9))", "the nodes 1 to 5"),
        ("w.txt", "list(num=c(1,1), adj=c(2,1))", "2 nodes, and the map 5"),
        ("w.csv", "a,b\n05,03\n03,\n01,04\n", r"row 3 of w\.csv"),
        ("w.csv", "a,b\n05,03\n03,77\n", r"w\.csv\) has 1 id not on the map"),
        ("w.csv", MATRIX.iloc[:, :4].to_csv(), "not square"),
        ("w.csv", MATRIX.iloc[:4, :4].to_csv(), "each of the map's 5 sites"),
    ],
)
def test_refusals_name_the_file(name, content, message):
    Path(name).write_text(content)
    with pytest.raises(bs.InputError, match=message):
        pairs_of(name)


@pytest.mark.parametrize("weights", ["wt", np.ones(30), pd.Series([1, 2])], ids=type)
def test_weights_of_patients_are_sent_to_their_keyword(weights):
    with pytest.raises(bs.InputError, match="give case_weight_col"):
        pairs_of(weights)
