"""Families of windows: circles, ellipses, given sets, and a user's own."""

import copy
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array
from bayescan._common.errors import InputError, Notes, counted, listing, number_within, whole_number
from bayescan._common.ids import check_unique, match_ids
from bayescan._common.limits import MAX_ANGLES, check_count, check_option
from bayescan._space.sites import geometry
from bayescan._space.sites.sites import Sites
from bayescan._space.windows.block import Block
from bayescan._space.windows.limits import Limits
from bayescan._space.windows.network import (
    Paths,
    checked_links,
    has_lengths,
    network_words,
    paths_along,
)
from bayescan._tables.parsing.numbers import to_numbers

_MOST_SHAPES = 1000
_MAP_AXES = ["x on the map", "y on the map"]
_BULKY_OPTIONS = ("distances", "sets", "network", "centres", "excluded")


class Windows:
    """A family of candidate clusters. Subclass it and write `distances` for a shape of your own.

    Around each site, the other sites join the window in order of distance. Sites at the same
    distance join together, and no window holds all the sites.

    Parameters
    ----------
    max_share : float
        The largest share of the individuals (of the population, for counts) in a window.
    **limits
        Any of ``min_share``, ``min_sites``, ``max_sites``, ``min_individuals``,
        ``max_individuals``, ``min_radius``, ``max_radius``, ``min_area`` and ``max_area``.
        Bounds are included.

    Attributes
    ----------
    shapes : sequence
        Variants of the shape, such as orientations. Each is passed to `distances`, `penalty`
        and `describe`.

    Examples
    --------
    >>> class Squares(bs.Windows):
    ...     def distances(self, sites, centres, shape):
    ...         east, north = sites.offsets(centres)
    ...         return np.maximum(abs(east), abs(north))
    >>> Squares(max_sites=9)
    Squares(max_share=0.5, max_sites=9)
    """

    shapes: Sequence[Any] = (None,)
    _limits = Limits(max_share=0.5)
    _has_radius = True
    _may_hold_all = False
    _has_one_for_each_centre = False
    # A checkpoint knows a family by its own attributes. So an instance has these only if they are
    # used, and checkpoints from before they existed still resume.
    _centres: Sites | pd.DataFrame | None = None
    _links: pd.DataFrame | None = None
    _paths: Paths | None = None  # The links, on one map.

    def __init__(self, *, max_share: float = 0.5, **limits: float | None) -> None:
        self._limits = Limits.checked({"max_share": max_share, **limits})

    def distances(self, sites: Sites, centres: Array, shape: Any) -> Array:
        """The radius at which each site (columns) joins the window of each centre (rows).

        `centres` are positions in `sites`, which holds the sites that have data. Infinity keeps
        a site out.
        """
        raise InputError(
            f"{type(self).__name__} has no distances method. Write one, or use bayescan.Circular."
        )

    def penalty(self, shape: Any) -> float:
        """The factor, above 0, on the statistic of windows of this shape."""
        return 1.0

    def describe(self, shape: Any) -> dict[str, Any]:
        """Extra columns for a cluster of this shape."""
        return {}

    @staticmethod
    def from_sets(
        sets: Iterable[Iterable[Any]] | Mapping[Any, Iterable[Any]],
        *,
        max_share: float = 1.0,
        **limits: float | None,
    ) -> "Windows":
        """Exactly these windows, each a set of site ids.

        Examples
        --------
        >>> bs.Windows.from_sets([["a", "b"], ["b", "c", "d"]])
        Sets(sets=..., max_share=1)
        """
        return Sets(sets, max_share=max_share, **limits)

    def __repr__(self) -> str:
        options = "".join(
            f"{name}={'...' if name in _BULKY_OPTIONS else value}, "
            for name, value in self._options().items()
        )
        return f"{type(self).__name__}({options}{self._limits})"

    @property
    def _in_space(self) -> "Windows":
        """The family without its time axis."""
        return self

    @property
    def _is_geometric(self) -> bool:
        """Whether a window is a circle or an ellipse about a site, in the map's own distances."""
        return False

    @property
    def _has_own_unit(self) -> bool:
        """Whether a radius is in a unit of the user's, and not in the map's."""
        return False

    def _words(self, people: str = "individuals") -> str:
        """The family in prose."""
        return f"{self._kind()} with {self._limits.words(people)}"

    def _kind(self) -> str:
        return f"windows of the family {getattr(self, '_label', type(self).__name__)}"

    def _frozen(self, sites: Sites, notes: Notes) -> "Windows":
        """The family without references to files or to other libraries' objects."""
        if not isinstance(self._centres, Sites):
            return self
        notes.keep(*self._centres._notes.entries)
        frozen = copy.copy(self)
        frozen._centres = _on_the_map(self._centres, sites)
        return frozen

    def _on(self, sites: Sites, occupied: Array, notes: Notes) -> "Windows | tuple[Block, Array]":
        """The family on one map: itself, or its sequences listed in full with their centres."""
        return self

    def _options(self) -> dict[str, Any]:
        """What, besides the limits, builds this family again."""
        return {} if self._centres is None else {"centres": self._centres}

    @property
    def _centre_words(self) -> str:
        if self._centres is None:
            return ""
        return f" around {counted(len(self._centres), 'given centre')}"


def _checked_centres(centres: Any) -> Sites | pd.DataFrame:
    is_frozen = isinstance(centres, pd.DataFrame) and list(centres) == _MAP_AXES
    if is_frozen or isinstance(centres, Sites):
        return centres
    raise InputError(
        "centres must be a bayescan.Sites. Make one from a table of points with Sites.from_frame."
    )


def _on_the_map(centres: Sites, sites: Sites) -> pd.DataFrame:
    """By id, the centres' coordinates in the map's own system."""
    centres = centres._sorted
    coordinates = centres.coordinates
    if (centres.crs is None) != (sites.crs is None):
        raise InputError(
            "Of the centres and the map, only one has a coordinate system. Give both their crs=."
        )
    if centres.crs != sites.crs:
        coordinates = geometry.reproject(coordinates, centres.crs, sites.crs)
    return pd.DataFrame(coordinates, centres.ids, _MAP_AXES)


class Sets(Windows):
    """What `Windows.from_sets` returns."""

    _has_radius = False

    def __init__(self, sets: Any, *, max_share: float = 1.0, **limits: float | None) -> None:
        super().__init__(max_share=max_share, **limits)
        listed = list(sets.values() if isinstance(sets, Mapping) else sets)
        if not listed or any(isinstance(s, str) or not isinstance(s, Iterable) for s in listed):
            raise InputError("from_sets needs a list of sets of ids, as in [['a', 'b'], ['c']].")
        self._sets = [list(members) for members in listed]
        if not all(self._sets):
            raise InputError(f"Set {self._sets.index([])} of the windows is empty. Remove it.")

    def _on(self, sites: Sites, occupied: Array, notes: Notes) -> tuple[Block, Array]:
        every_id = [site for members in self._sets for site in members]
        positions = match_ids(every_id, sites.ids, "A set of the windows", notes)
        ends = np.cumsum([len(members) for members in self._sets])[:-1]
        sets = [np.flatnonzero(np.isin(occupied, members)) for members in np.split(positions, ends)]
        if n_unusable := sum(len(members) in (0, len(occupied)) for members in sets):
            notes.add(
                f"{n_unusable:,} of the sets hold none or all of the data, and are no windows."
            )
        sets = [members for members in sets if len(members)] or [np.arange(len(occupied))]
        return Block.of_sets(sets), np.full(len(sets), -1)

    def _kind(self) -> str:
        return counted(len(self._sets), "given set") + " of sites"

    def _options(self) -> dict[str, Any]:
        return {"sets": self._sets}


class Circular(Windows):
    """All sites within some distance of a site. The default family.

    Parameters
    ----------
    distances : DataFrame, optional
        Distances of your own, such as travel times, with site ids as index and columns. A row
        holds the distances from that centre, so they need not be symmetric. Infinity means
        out of reach.
    network : DataFrame or path, optional
        Links between sites, such as roads or rivers; distance is then the shortest path. The
        columns are the two sites' ids and the link's length, by default the straight distance.
        A link runs both ways, unless the way back has a row of its own. A junction without data
        must be on the map too.
    centres : Sites, optional
        The points on which windows are centred, in place of the sites.
    max_share, **limits
        As for `Windows`.

    Examples
    --------
    >>> bs.Circular(max_share=0.2, max_radius=50)
    Circular(max_share=0.2, max_radius=50)
    """

    def __init__(
        self,
        *,
        distances: pd.DataFrame | None = None,
        network: Any = None,
        centres: Sites | None = None,
        max_share: float = 0.5,
        **limits: float | None,
    ) -> None:
        super().__init__(max_share=max_share, **limits)
        if sum(option is not None for option in (distances, network, centres)) > 1:
            raise InputError("Circular takes one of distances, network and centres. Keep one.")
        self._table = None if distances is None else _checked_distances(distances)
        self._matrix: Array | None = None  # The table, on one map.
        if network is not None:
            self._links = checked_links(network)
        if centres is not None:
            self._centres = _checked_centres(centres)

    def distances(self, sites: Sites, centres: Array, shape: Any) -> Array:
        if self._paths is not None:
            return self._paths.distances(centres)
        return sites.distances(centres) if self._matrix is None else self._matrix[centres]

    @property
    def _is_geometric(self) -> bool:
        return type(self) is Circular and not self._options()

    @property
    def _has_own_unit(self) -> bool:
        return self._table is not None or has_lengths(self._links)

    def _kind(self) -> str:
        if self._links is not None:
            return network_words(self._links)
        if self._table is not None:
            return "circular windows in the given distances"
        return f"circular windows{self._centre_words}"

    def _on(self, sites: Sites, occupied: Array, notes: Notes) -> Windows:
        aligned = copy.copy(self)
        if self._links is not None:
            reach = self._limits.max_radius
            aligned._paths = paths_along(
                self._links, sites, occupied, sites.distances, reach, notes
            )
        if self._table is None:
            return aligned
        picks = []
        for labels, side in ((self._table.index, "index"), (self._table.columns, "columns")):
            positions = match_ids(labels, sites.ids, f"The {side} of distances", notes)
            pick = pd.Index(positions).get_indexer(pd.Index(occupied))
            if (pick < 0).any():
                raise InputError(
                    f"The {side} of distances lacks sites "
                    f"{listing(sites.ids[occupied[pick < 0]])}. Add them."
                )
            picks.append(pick)
        aligned._matrix = self._table.to_numpy()[np.ix_(*picks)]
        if (away := np.diag(aligned._matrix) != 0).any():
            raise InputError(
                f"In distances, sites {listing(sites.ids[occupied[away]])} are not at 0 from "
                "themselves. Set the diagonal to 0."
            )
        return aligned

    def _options(self) -> dict[str, Any]:
        options = {"distances": self._table, "network": self._links, "centres": self._centres}
        return {name: value for name, value in options.items() if value is not None}


def _checked_distances(table: Any) -> pd.DataFrame:
    if not isinstance(table, pd.DataFrame):
        raise InputError("distances must be a DataFrame with the site ids as index and columns.")
    check_unique(table.index, "The index of distances", "Keep one row for each site.")
    check_unique(table.columns, "The columns of distances", "Keep one column for each site.")
    table = table.apply(to_numbers).astype(float)
    if (bad := ~(table.to_numpy() >= 0).all(axis=1)).any():
        raise InputError(
            f"distances has negative, missing or non-numeric values in rows "
            f"{listing(table.index[bad])}. Write inf for a site that cannot be reached."
        )
    return table


class Elliptic(Windows):
    """Circles and ellipses. A cluster's radius is its semi-minor axis.

    Parameters
    ----------
    ratios : sequence of float
        The ratios of the long axis to the short one, besides the circle.
    n_angles : sequence of int
        How many orientations each ratio takes, evenly spaced from the x axis.
    penalty : float
        The statistic of an ellipse of ratio s is multiplied by ``(4s / (s + 1)²) ** penalty``.
    centres : Sites, optional
        As for `Circular`.
    max_share, **limits
        As for `Windows`.

    Examples
    --------
    >>> len(bs.Elliptic(ratios=[2], n_angles=[6]).shapes)
    7
    """

    def __init__(
        self,
        *,
        ratios: Sequence[float] = (1.5, 2, 3, 4, 5),
        n_angles: Sequence[int] = (4, 6, 9, 12, 15),
        penalty: float = 0.5,
        centres: Sites | None = None,
        max_share: float = 0.5,
        **limits: float | None,
    ) -> None:
        super().__init__(max_share=max_share, **limits)
        if len(ratios) != len(n_angles):
            raise InputError("ratios and n_angles must be as long as each other. Give both.")
        self._ratios = [number_within("ratios", s, 1, math.inf, ends="[)") for s in ratios]
        self._n_angles = [whole_number("n_angles", n, 1) for n in n_angles]
        for count in self._n_angles:
            check_option("n_angles", count, MAX_ANGLES, "Finer angles give the same windows.")
        check_count("ellipses", sum(self._n_angles), _MOST_SHAPES, "Give fewer ratios or angles.")
        if centres is not None:
            self._centres = _checked_centres(centres)
        self._exponent = number_within("penalty", penalty, 0, math.inf, ends="[)")
        self.shapes = [(1.0, 0.0)] + [
            (ratio, 180 * k / n)
            for ratio, n in zip(self._ratios, self._n_angles, strict=True)
            for k in range(n)
        ]

    def distances(self, sites: Sites, centres: Array, shape: Any) -> Array:
        ratio, angle = shape
        east, north = sites.offsets(centres)
        cos = math.cos(math.radians(angle))
        sin = math.sin(math.radians(angle))
        along = east * cos + north * sin
        across = north * cos - east * sin
        return np.sqrt((along / ratio) ** 2 + across**2)

    def penalty(self, shape: Any) -> float:
        ratio, _ = shape
        return float((4 * ratio / (ratio + 1) ** 2) ** self._exponent)

    def describe(self, shape: Any) -> dict[str, Any]:
        return {"shape": shape[0], "angle": shape[1]}

    @property
    def _is_geometric(self) -> bool:
        return type(self) is Elliptic and self._centres is None

    def _kind(self) -> str:
        ratios = ", ".join(f"{ratio:g}" for ratio in self._ratios)
        shapes = f"circles and ellipses (axis ratios {ratios}; penalty {self._exponent:g})"
        return shapes + self._centre_words

    def _options(self) -> dict[str, Any]:
        own = {"ratios": self._ratios, "n_angles": self._n_angles, "penalty": self._exponent}
        return own | super()._options()
