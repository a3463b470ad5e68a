"""What all figures share."""

import io
import math
import warnings
from collections.abc import Callable
from contextvars import ContextVar
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bayescan._common.errors import InputError
from bayescan._report.figures.fonts import cover

# Okabe and Ito's colours, which readers with any common colour blindness can tell apart.
# Their vermilion and blue are kept for high and low.
_COLOURS = ("#009E73", "#CC79A7", "#000000", "#E69F00", "#56B4E9", "#999999", "#F0E442")
GREY = "#666666"
PALE = "#E8E8E8"
_DASHES = ("-", "--", "-.", ":", (0, (8, 2)), (0, (5, 1, 1, 1, 1, 1)), (0, (1, 3)))
_is_off_screen = ContextVar("off_screen", default=False)


def colour(number: int) -> str:
    return _COLOURS[number % len(_COLOURS)]


def dashes(number: int) -> Any:
    """Tells apart the lines of clusters that share a direction, and so a colour."""
    return _DASHES[number % len(_DASHES)]


def literal(text: Any) -> str:
    """Users' text as matplotlib needs it: no mathematics, and no underscore to hide a label."""
    text = str(text)
    cover(text)
    if text.startswith("_"):
        text = f"\u200b{text}"
    return text.replace("$", r"\$")


def panels(ax: Any, count: int, *, height: float = 4.4, polar: bool = False, **options: Any) -> Any:
    """The user's axes, or new ones, as a flat array."""
    if ax is not None:
        if len(axes := np.ravel(ax)) != count:
            raise InputError(f"This plot has {count} panels, and ax holds {len(axes)}.")
        return axes
    n_columns = min(count, 2 if count < 7 else 3)
    n_rows = math.ceil(count / n_columns)
    size = (7, height) if count == 1 else (4.2 * n_columns, min(height, 5) * 0.8 * n_rows)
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


def whole_ticks(axis: Any) -> None:
    """For an axis that counts."""
    axis.set_major_locator(MaxNLocator(6, integer=True))


def legend_above(ax: Any) -> None:
    """A legend outside the axes, for plots whose lines can run through any corner."""
    place = {"loc": "lower left", "bbox_to_anchor": (0, 1), "ncols": 3, "columnspacing": 1}
    ax.legend(frameon=False, fontsize="small", **place)


class Picture(NamedTuple):
    """`png` is at 300 dots an inch, and `small` at half that."""

    small: bytes
    png: bytes = b""
    pdf: bytes = b""


def picture_of(plot: Callable[[], Any], *, for_print: bool) -> Picture:
    """Draw on a figure that pyplot never sees, and that therefore needs no closing."""
    from PIL import Image

    token = _is_off_screen.set(True)
    files = [io.BytesIO() for _ in range(3)]
    try:
        # Journals ask for embedded TrueType fonts.
        with warnings.catch_warnings(), matplotlib.rc_context({"pdf.fonttype": 42}):
            warnings.filterwarnings("ignore", "Glyph .* missing from font")  # `cover` has said it.
            figure = np.ravel(plot())[0].figure
            figure.set_dpi(300)
            (canvas := FigureCanvasAgg(figure)).draw()
            small = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
            if for_print:
                small.save(files[1], "png", dpi=(300, 300), compress_level=3)
                figure.set_layout_engine(None)  # The PDF keeps that layout, and is drawn once.
                figure.savefig(files[2], format="pdf", metadata={"CreationDate": None})
            small.reduce(2).save(files[0], "png")
    finally:
        _is_off_screen.reset(token)
    return Picture(*(file.getvalue() for file in files))
