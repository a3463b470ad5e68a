"""The checks of where things lie on a map."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array
from bayescan._common.errors import Notes, listing
from bayescan._space.sites.distance import earth_centred


def warn_of_strays(xy: Array, ids: pd.Index, crs: Any, notes: Notes) -> None:
    """A few points beyond a wide empty ring are likely zeros, or swapped coordinates."""
    if len(xy) < 8:
        return
    places = earth_centred(xy).T if crs is not None and crs.is_geographic else xy
    away = np.linalg.norm(places - np.median(places, axis=0), axis=1)
    outer = np.sort(away)[-max(1, len(xy) // 7) - 1 :]
    gaps = np.flatnonzero((outer[1:] > 5 * outer[:-1]) & (outer[:-1] > 0))
    if len(gaps):
        strays = away > outer[gaps[0]]
        notes.warn(
            f"Sites {listing(ids[strays])} lie far from all others, the first at "
            f"({xy[strays][0, 0]:g}, {xy[strays][0, 1]:g}). Look for zeros that stand for unknown "
            "coordinates, or for swapped ones."
        )
