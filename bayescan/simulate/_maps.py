"""A map to try things on, and laying a cluster or a population on any map."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array
from bayescan._common.errors import InputError, Notes, whole_number
from bayescan._common.ids import check_unique, match_ids
from bayescan._common.limits import MAX_SITES, check_count
from bayescan._space.sites.sites import Sites
from bayescan._tables.columns.access import as_finite, refuse_rows


def grid(n_rows: int, n_columns: int) -> Sites:
    """A map of unit squares, numbered from 0, row by row from the bottom left.

    Parameters
    ----------
    n_rows, n_columns : int

    Returns
    -------
    Sites

    Examples
    --------
    >>> bs.simulate.grid(3, 4)
    <Sites: 12 polygons, no CRS>
    """
    import shapely

    n_sites = whole_number("n_rows", n_rows, 1) * whole_number("n_columns", n_columns, 1)
    check_count("sites", n_sites, MAX_SITES, "Use fewer rows or columns.")
    y, x = np.divmod(np.arange(n_sites), n_columns)
    ids = pd.Index(np.arange(n_sites), name="site")
    centres = np.column_stack([x, y]) + 0.5
    areas = np.ones(n_sites)
    squares = shapely.box(x, y, x + 1, y + 1)
    return Sites(ids, centres, None, areas, squares)


def planted(sites: Sites, cluster: Iterable[Any] | None, effect: float) -> Array:
    """The effect at each site: `effect` in the cluster, and 0 elsewhere."""
    members = [] if cluster is None else list(cluster)
    if effect and not members:
        raise InputError("An effect needs a cluster. Give cluster=, a list of site ids.")
    positions = match_ids(members, sites.ids, "cluster", Notes())
    is_member = np.isin(np.arange(len(sites)), positions)
    return np.where(is_member, float(effect), 0.0)


def headcounts(sites: Sites, heads: pd.Series, option: str) -> Array:
    """Whole numbers given by site id, in the sites' order; 0 for a site that is left out."""
    column = pd.Series(heads, name=option)
    check_unique(column.index, f"The index of {option}", "Keep one number for each site.")
    numbers = as_finite(column)
    is_no_count = (numbers < 0) | (numbers % 1 != 0)
    refuse_rows(column, is_no_count, "negative or fractional numbers", "Correct them.")
    placed = np.zeros(len(sites), np.int64)
    placed[match_ids(column.index, sites.ids, f"The index of {option}", Notes())] = numbers
    return placed
