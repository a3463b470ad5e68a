"""Neighbours that the user gives: libpysal's objects, tables, and the files of other programs."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array, offsets_of
from bayescan._common.errors import InputError, Notes, listing
from bayescan._common.ids import id_key
from bayescan._space.sites.sites import Sites
from bayescan._tables.columns.access import (
    as_finite,
    check_table,
    notes_of,
    plain_name,
    refuse_rows,
)
from bayescan._tables.columns.source import naming, user_index
from bayescan._tables.files.r_objects import (
    R_SUFFIXES,
    as_floats,
    elements,
    has_class,
    read_objects,
)
from bayescan._tables.files.raw import chosen_part, reading
from bayescan._tables.files.reading import read_used
from bayescan._tables.files.text import existing_file, file_and_part, read_text

_TABLES = (".csv", ".tsv", ".xlsx", ".xls", ".parquet", ".dta", ".sav", ".sas7bdat", ".xpt")
_ROW_NAMES = ("column 1", "row", "unnamed: 0", "...1", "")  # What R and pandas write first.
_CASE_WEIGHTS = (
    "weights says which sites are neighbours. For a column of sampling weights, or of counts of "
    "patients, give case_weight_col."
)


class Links(NamedTuple):
    """The ids that the weights know, and their links as (from, to, weight)."""

    ids: list[Any]
    links: list[tuple[Any, Any, float]]


def given_links(weights: Any, sites: Sites, notes: Notes) -> Links:
    if isinstance(weights, str | os.PathLike):
        return _from_file(weights, sites, notes)
    if hasattr(weights, "unique_ids"):
        links = [(*ends, weight) for ends, weight in weights.adjacency.items()]
        return Links(list(weights.unique_ids), links)
    if hasattr(weights, "id_order"):
        links = [
            (site, other, weight)
            for site in weights.id_order
            for other, weight in zip(weights.neighbors[site], weights.weights[site], strict=True)
        ]
        return Links(list(weights.id_order), links)
    if hasattr(weights, "columns"):
        return _from_table(check_table(weights, "weights"), sites, notes)
    if isinstance(weights, dict) and {"adj", "num"} <= weights.keys():
        return _from_bugs(weights["adj"], weights["num"], sites, notes)
    if getattr(weights, "ndim", None) == 1:
        raise InputError(_CASE_WEIGHTS)
    raise InputError(
        "weights must be a libpysal Graph or W, a table with two columns of ids, or a file of "
        f"neighbours, not {type(weights).__name__}. A bare matrix has no ids to match with the map."
    )


def _from_file(path: str | os.PathLike[str], sites: Sites, notes: Notes) -> Links:
    file, part = file_and_part(path)
    if not file.exists() and not file.suffix and len(file.parts) == 1:
        raise InputError(f"There is no file {file}. {_CASE_WEIGHTS}")
    suffix = existing_file(file).suffix.lower()
    with naming(file.name):
        if suffix in R_SUFFIXES:
            objects = read_objects(file)
            names = [name for name, value in objects.items() if _holds_neighbours(value)]
            if part in names or (names and part is None):
                chosen = objects[chosen_part(names, part, file, "lists of neighbours")]
                with reading(file, "neighbours"):
                    return _from_r(chosen, sites, notes)
        elif suffix not in _TABLES:
            return _from_text(file, sites, notes)
        table = read_used(path)
        notes.keep(*(note for note in notes_of(table).entries if not note.category))
        return _from_table(table, sites, notes)


def _from_table(table: pd.DataFrame, sites: Sites, notes: Notes) -> Links:
    """A square matrix, or pairs with perhaps a weight."""
    n_rows, n_columns = table.shape
    if n_rows == len(sites) and n_columns - n_rows in (0, 1):
        matrix = _from_square_table(table, sites, notes)
        if matrix is not None:
            return matrix
    is_weighted_pair = n_columns == 3 and plain_name(table.columns[-1]) in (
        "weight",
        "weights",
        "w",
    )
    if _starts_with_row_names(table) and not is_weighted_pair:
        notes.add("The first column of weights was taken to be row numbers.")
        table = table.iloc[:, 1:]
    if table.shape[1] not in (2, 3):
        raise InputError(
            f"weights has {n_rows:,} rows and the columns {listing(table.columns)}. It needs two "
            "columns of ids and perhaps one of weights, or a row and a column for each of the "
            f"map's {len(sites):,} sites."
        )
    for _, ends in table.iloc[:, :2].items():
        refuse_rows(ends, ends.isna(), "no id", "Give both ends of each link.")
    values = as_finite(table.iloc[:, 2]) if table.shape[1] == 3 else np.ones(len(table))
    links = list(zip(table.iloc[:, 0], table.iloc[:, 1], values, strict=True))
    # A table of pairs lists each once or twice, and has no row for an island.
    return Links(list(sites.ids), links + [(end, start, weight) for start, end, weight in links])


def _starts_with_row_names(table: pd.DataFrame) -> bool:
    first, *others = table.columns
    has_header = not any(str(name).startswith("column ") for name in others)
    return has_header and plain_name(first) in _ROW_NAMES and table.iloc[:, 0].is_unique


def _from_square_table(table: pd.DataFrame, sites: Sites, notes: Notes) -> Links | None:
    """None for what may be pairs, as a table of two or three columns is unless ids head them."""
    index = user_index(table)
    row_names = None if isinstance(index, pd.RangeIndex) else list(index)
    if table.shape[1] > len(table) or _starts_with_row_names(table):
        row_names = list(table.iloc[:, 0])
        table = table.iloc[:, 1:]
    column_names = list(table.columns)
    if len(table) <= 3 and not _name_the_sites(column_names, sites):
        return None
    matrix = np.column_stack([as_finite(column) for _, column in table.items()])
    return _from_matrix(matrix, row_names, column_names, sites, notes)


def _from_matrix(
    matrix: Array, row_names: Any, column_names: Any, sites: Sites, notes: Notes
) -> Links:
    """R calls the columns V1, V2 and so on, or puts an X before ids that start with a digit."""
    if matrix.shape[0] != matrix.shape[1]:
        raise InputError("The matrix of weights is not square. Build it from this map.")
    if column_names is not None and not _name_the_sites(column_names, sites):
        bare = [re.sub(r"^X(?=\d)", "", str(name)) for name in column_names]
        column_names = bare if _name_the_sites(bare, sites) else None
    if column_names is not None:
        # In a symmetric matrix the rows are in the order of the columns, however they are numbered.
        is_symmetric = np.array_equal(matrix > 0, matrix.T > 0)
        is_numbered = row_names is None or _are_row_numbers(row_names, sites)
        if is_numbered or (is_symmetric and _count_up(row_names)):
            row_names = column_names
    starts = _node_ids(row_names, len(matrix), sites, notes)
    ends = starts if column_names is None else column_names
    rows, columns = np.nonzero(matrix)
    links = [(starts[i], ends[j], matrix[i, j]) for i, j in zip(rows, columns, strict=True)]
    return Links(starts, links)


def _name_the_sites(names: Sequence[Any], sites: Sites) -> bool:
    def keys(ids: Any) -> set[str]:
        return {id_key(each).lstrip("0").casefold() for each in ids}

    return keys(names) == keys(sites.ids)


def _count_up(names: Sequence[Any]) -> bool:
    keys = [id_key(name) for name in names]
    return any(keys == [str(start + i) for i in range(len(keys))] for start in (0, 1))


def _are_row_numbers(names: Sequence[Any], sites: Sites) -> bool:
    """Whether names only count the rows, from 0 or 1, and are not the map's ids as well."""
    return _count_up(names) and set(map(id_key, names)) != set(map(id_key, sites.ids))


def _node_ids(names: Any, n_nodes: int, sites: Sites, notes: Notes) -> list[Any]:
    """The nodes' own names, or if they have none, the ids in the order of the map's rows."""
    if names is not None and not _are_row_numbers(names, sites):
        return list(names)
    if n_nodes != len(sites):
        raise InputError(
            f"weights has {n_nodes:,} nodes, and the map {len(sites):,} sites. Build it "
            "from this map."
        )
    notes.add("The nodes of weights were taken to be the map's rows, in their order.")
    return list(sites.ids if sites._rows is None else sites.ids[np.argsort(sites._rows)])


def _from_lists(neighbours: Sequence[Array], names: Any, sites: Sites, notes: Notes) -> Links:
    """For each node, its neighbours' numbers from 1. spdep gives an island the neighbour 0."""
    ids = _node_ids(names, len(neighbours), sites, notes)
    links = []
    for site, numbers in zip(ids, neighbours, strict=True):
        if not ((numbers >= 0) & (numbers <= len(ids)) & (numbers % 1 == 0)).all():
            raise InputError(
                f"weights gives site {site!r} the neighbours {listing(numbers.tolist())}, and has "
                f"the nodes 1 to {len(ids):,}. Write it again."
            )
        links += [(site, ids[int(number) - 1], 1.0) for number in numbers if number]
    return Links(ids, links)


def _from_bugs(adj: Any, num: Any, sites: Sites, notes: Notes) -> Links:
    """In GeoBUGS, `num` counts each site's neighbours, and `adj` lists them all in a row."""
    numbers = as_floats(adj)
    counts = as_floats(num)
    if counts.sum() != len(numbers) or (counts < 0).any() or (numbers < 1).any():
        raise InputError(
            f"In weights, num must add up to the {len(numbers):,} entries of adj, which count the "
            "sites from 1. Write it again."
        )
    return _from_lists(np.split(numbers, offsets_of(counts)[1:-1]), None, sites, notes)


def _holds_neighbours(value: Any) -> bool:
    if isinstance(value, dict):
        return {"adj", "num"} <= value.keys()
    return has_class(value, "nb", "listw") or getattr(value, "ndim", None) == 2


def _from_r(value: Any, sites: Sites, notes: Notes) -> Links:
    """spdep's nb or listw, the list of its nb2WB, or a matrix."""
    if has_class(value, "listw"):
        value = value.value["neighbours"]
    if has_class(value, "nb"):
        neighbours = [as_floats(each) for each in elements(value.value)]
        names = value.attributes.get("region.id")
        if has_class(names, "factor"):
            names = names.attributes["levels"][as_floats(names).astype(int) - 1]
        return _from_lists(neighbours, names, sites, notes)
    if isinstance(value, dict):
        return _from_bugs(value["adj"], value["num"], sites, notes)
    names = [None, None]
    if hasattr(value, "coords"):
        names = [value.coords[axis].values if axis in value.coords else None for axis in value.dims]
    matrix = as_floats(value)
    if matrix.shape[1] == 2 and len(matrix) > 2:
        return _from_table(pd.DataFrame(matrix), sites, notes)
    return _from_matrix(matrix, names[0], names[1], sites, notes)


def _from_text(path: Path, sites: Sites, notes: Notes) -> Links:
    """libpysal's readers turn the id "01001" into 1001, so these formats are read here."""
    text = read_text(path)
    vectors = dict(re.findall(r"\b(adj|num)\s*(?:=|<-)\s*c\s*\(([^)]*)\)", text))
    if len(vectors) == 2:
        adj, num = (list(map(int, re.findall(r"-?\d+", vectors[key]))) for key in ("adj", "num"))
        return _from_bugs(adj, num, sites, notes)
    suffix = path.suffix.lower()
    if suffix == ".mtr":
        text = text.replace(",", " ")
    lines = [line.split() for line in text.splitlines() if line.strip()]
    is_square = len(lines) == len(sites) > 3 and all(len(line) == len(sites) for line in lines)
    if is_square and {word for line in lines for word in line} <= {"0", "1"}:
        return _from_matrix(np.array(lines, float), None, None, sites, notes)
    kind = {".gal": "GAL", ".gwt": "GWT", ".mtr": "FleXScan"}.get(suffix)
    if kind is None:
        is_counted = bool(lines) and lines[0] == [str(len(lines) - 1)]
        kind = "INLA" if is_counted or suffix in (".graph", ".adj") else "FleXScan"
    try:
        return _from_lines(kind, lines, sites, notes)
    except InputError:
        raise
    except (ValueError, IndexError, KeyError, StopIteration):
        raise InputError(
            f"weights: {path.name} is not a complete {kind} file. Write it again from GeoDa, spdep "
            "or libpysal, with ids that hold no spaces."
        ) from None


def _from_lines(kind: str, lines: list[list[str]], sites: Sites, notes: Notes) -> Links:
    if kind == "FleXScan":
        links = [(site, other, 1.0) for site, *others in lines for other in others]
        return Links([line[0] for line in lines], links)
    header, *lines = lines
    n_sites = int(header[0] if len(header) == 1 else header[1])
    if kind == "GWT":
        links = [(site, other, float(weight)) for site, other, weight in lines]
        named = list(dict.fromkeys(end for link in links for end in link[:2]))
        return Links(list(sites.ids) if n_sites == len(sites) else named, links)
    found = _counted_lists(iter([word for line in lines for word in line]), n_sites)
    if kind == "GAL":
        return found
    # INLA's graphs number the rows of the map, from 1 or from 0.
    in_order = _node_ids(None, len(found.ids), sites, notes)
    ids = dict(enumerate(in_order, min(map(int, found.ids))))
    links = [(ids[int(site)], ids[int(other)], weight) for site, other, weight in found.links]
    return Links([ids[int(number)] for number in found.ids], links)


def _counted_lists(words: Iterator[str], n_sites: int) -> Links:
    """Each site's id, its number of neighbours, and those."""
    found = Links([], [])
    for _ in range(n_sites):
        site = next(words)
        n_neighbours = int(next(words))
        found.ids.append(site)
        found.links.extend([(site, next(words), 1.0) for _ in range(n_neighbours)])
    if next(words, None) is not None:
        raise ValueError
    return found
