"""The rules by which a cluster may overlap a better one."""

from collections.abc import Callable
from typing import NamedTuple


class Overlap(NamedTuple):
    """`words` end the sentence "Secondary clusters were each centre's best windows".

    `excludes` is told whether the window's centre lies in the better cluster, and whether that
    cluster's centre lies in the window.
    """

    words: str
    excludes: Callable[[bool, bool], bool]


OVERLAPS = {
    "no-centre-in-other": Overlap(
        "unless one's centre lay in a better cluster, or it held a better cluster's centre",
        lambda is_held, holds: is_held or holds,
    ),
    "no-centre-in-better": Overlap(
        "unless one's centre lay in a better cluster", lambda is_held, holds: is_held
    ),
    "no-centre-in-worse": Overlap(
        "unless one held the centre of a better cluster", lambda is_held, holds: holds
    ),
    "no-mutual-centres": Overlap(
        "unless one and a better cluster held each other's centres",
        lambda is_held, holds: is_held and holds,
    ),
    "overlapping": Overlap("whether they overlapped or not", lambda is_held, holds: False),
}
