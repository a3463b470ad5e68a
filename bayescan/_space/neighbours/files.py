"""Neighbours that the user gives: libpysal's objects, tables of pairs, and files."""

from __future__ import annotations

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from bayescan._common.errors import InputError, Notes
from bayescan._space.sites.sites import Sites
from bayescan._tables.columns.access import as_finite, check_table
from bayescan._tables.files.reading import read_table
from bayescan._tables.files.text import read_text

Links = tuple[list[Any], list[tuple[Any, Any, float]]]
_TABLES = (".csv", ".tsv", ".xlsx", ".xls", ".parquet", ".rds", ".dta")


def given_links(weights: Any, sites: Sites, notes: Notes) -> Links:
    """The ids that the weights know, and their links as (from, to, weight)."""
    if isinstance(weights, str | os.PathLike):
        path = Path(weights)
        if path.suffix.lower() not in _TABLES:
            return _read(path, sites, notes)
        weights = read_table(path)
    if hasattr(weights, "unique_ids"):
        return list(weights.unique_ids), [(*ends, w) for ends, w in weights.adjacency.items()]
    if hasattr(weights, "id_order"):
        return list(weights.id_order), [
            (site, other, weight)
            for site in weights.id_order
            for other, weight in zip(weights.neighbors[site], weights.weights[site], strict=True)
        ]
    if hasattr(weights, "columns") and len(weights.columns) in (2, 3):
        table = check_table(weights, "weights")
        values = as_finite(table.iloc[:, 2]) if table.shape[1] == 3 else np.ones(len(table))
        links = list(zip(table.iloc[:, 0], table.iloc[:, 1], values, strict=True))
        # A table of pairs lists each once or twice, and has no row for an island.
        return list(sites.ids), links + [(b, a, weight) for a, b, weight in links]
    raise InputError(
        "weights must be a libpysal Graph or W, a table with two columns of ids, or a file of "
        f"neighbours, not {type(weights).__name__}. A bare matrix has no ids to match with the map."
    )


def _read(path: Path, sites: Sites, notes: Notes) -> Links:
    """libpysal's readers turn the id "01001" into 1001, so these formats are read here."""
    lines = [
        line.replace(",", " ").split() if path.suffix.lower() == ".mtr" else line.split()
        for line in read_text(path).splitlines()
        if line.strip()
    ]
    kind = {".gal": "GAL", ".gwt": "GWT", ".mtr": "FleXScan"}.get(path.suffix.lower())
    is_counted = bool(lines) and lines[0] == [str(len(lines) - 1)]
    kind = kind or (
        "INLA" if is_counted or path.suffix.lower() in (".graph", ".adj") else "FleXScan"
    )
    try:
        if kind == "FleXScan":
            return [line[0] for line in lines], [
                (a, b, 1.0) for a, *others in lines for b in others
            ]
        header, *lines = lines
        n_sites = int(header[0] if len(header) == 1 else header[1])
        if kind == "GWT":
            links = [(site, other, float(weight)) for site, other, weight in lines]
            named = list(dict.fromkeys(end for link in links for end in link[:2]))
            return list(sites.ids) if n_sites == len(sites) else named, links
        ids, links = _counted_lists(iter([word for line in lines for word in line]), n_sites)
        return (ids, links) if kind == "GAL" else _by_row(ids, links, sites, notes)
    except InputError:
        raise
    except (ValueError, IndexError, KeyError, StopIteration):
        raise InputError(
            f"weights: {path.name} is not a complete {kind} file. Write it again from GeoDa, spdep "
            "or libpysal, with ids that hold no spaces."
        ) from None


def _counted_lists(words: Iterator[str], n_sites: int) -> Links:
    """Each site's id, its number of neighbours, and those."""
    ids, links = [], []
    for _ in range(n_sites):
        ids.append(next(words))
        links += [(ids[-1], next(words), 1.0) for _ in range(int(next(words)))]
    if next(words, None) is not None:
        raise ValueError
    return ids, links


def _by_row(numbers: list[Any], links: list[Any], sites: Sites, notes: Notes) -> Links:
    """INLA's graphs number the rows of the map, from 1 or from 0."""
    if len(numbers) != len(sites):
        raise InputError(
            f"weights has {len(numbers):,} nodes, and the map {len(sites):,} sites. Build it "
            "from this map."
        )
    notes.add("The nodes of the INLA graph were taken to be the map's rows, in their order.")
    in_order = sites.ids if sites._rows is None else sites.ids[np.argsort(sites._rows)]
    ids = dict(enumerate(in_order, min(map(int, numbers))))
    return [ids[int(n)] for n in numbers], [(ids[int(a)], ids[int(b)], w) for a, b, w in links]
