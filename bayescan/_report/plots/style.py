"""What all figures share."""

import io
import math
import warnings
from collections.abc import Callable
from contextvars import ContextVar
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from bayescan._common.errors import InputError
from bayescan._report.plots.fonts import cover

# Okabe and Ito's colours, which readers with any common colour blindness can tell apart.
_COLOURS = ("#D55E00", "#0072B2", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#F0E442")
GREY, PALE = "#666666", "#E8E8E8"
_is_off_screen = ContextVar("off_screen", default=False)


def colour(number: int) -> str:
    return _COLOURS[number % len(_COLOURS)]


def dashes(number: int) -> Any:
    """Tells apart the lines of clusters that share a direction, and so a colour."""
    return ("-", "--", "-.", ":", (0, (8, 2)), (0, (5, 1, 1, 1, 1, 1)), (0, (1, 3)))[number % 7]


def literal(text: Any) -> str:
    """Users' text as matplotlib needs it: no mathematics, and no underscore to hide a label."""
    cover(str(text))
    return ("\u200b" * str(text).startswith("_") + str(text)).replace("$", r"\$")


def panels(ax: Any, count: int, *, height: float = 4.4, polar: bool = False, **options: Any) -> Any:
    """The user's axes, or new ones, as a flat array."""
    if ax is not None:
        if len(axes := np.ravel(ax)) != count:
            raise InputError(f"This plot has {count} panels, and ax holds {len(axes)}.")
        return axes
    n_columns = 2 if count == 4 else min(count, 3)
    n_rows = math.ceil(count / n_columns)
    size = (7, height) if count == 1 else (4.4 * n_columns, 3.6 * n_rows)
    if _is_off_screen.get():
        figure = Figure(size, layout="constrained")
    else:
        from matplotlib import pyplot

        figure = pyplot.figure(figsize=size, layout="constrained")
    axes = figure.subplots(
        n_rows, n_columns, squeeze=False, subplot_kw={"polar": polar}, **options
    ).ravel()
    for panel in axes[count:]:
        panel.remove()
    for panel in () if polar else axes:
        panel.spines[["top", "right"]].set_visible(False)
    return axes[:count]


def one_panel(ax: Any, **options: Any) -> Any:
    return panels(ax, 1, **options)[0]


def legend_above(ax: Any) -> None:
    """A legend outside the axes, for plots whose lines can run through any corner."""
    place = {"loc": "lower left", "bbox_to_anchor": (0, 1), "ncols": 3, "columnspacing": 1}
    ax.legend(frameon=False, fontsize="small", **place)


def as_png(plot: Callable[[], Any]) -> bytes:
    """Draw on a figure that pyplot never sees, and that therefore needs no closing."""
    token, buffer = _is_off_screen.set(True), io.BytesIO()
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing from font")  # `cover` has said it.
            np.ravel(plot())[0].figure.savefig(buffer, format="png", dpi=130)
    finally:
        _is_off_screen.reset(token)
    return buffer.getvalue()
