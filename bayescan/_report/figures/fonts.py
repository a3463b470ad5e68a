"""Fonts for users' text, in whatever script it is."""

import contextlib
import functools

import matplotlib
from matplotlib import font_manager
from matplotlib.ft2font import FT2Font

from bayescan._common.errors import warn


@functools.cache
def _letters(path: str) -> frozenset[str]:
    try:
        return frozenset(map(chr, FT2Font(path).get_charmap()))
    except (OSError, RuntimeError):
        return frozenset()


@functools.cache
def _installed() -> list[str]:
    """matplotlib's own list misses the fonts that were installed after its first use."""
    return sorted(font_manager.findSystemFonts())


def cover(text: str) -> None:
    """Add to matplotlib's fallbacks an installed font that has the text's letters, or warn."""
    lacking = {letter for letter in text if not letter.isascii() and letter.isprintable()}
    for family in matplotlib.rcParams["font.family"] if lacking else ():
        font = font_manager.FontProperties(family=[family])
        lacking -= _letters(str(font_manager.findfont(font)))
    for path in _installed() if lacking else ():
        if lacking & _letters(path):
            with contextlib.suppress(OSError, RuntimeError):
                font_manager.fontManager.addfont(path)
                matplotlib.rcParams["font.family"] = [
                    *matplotlib.rcParams["font.family"],
                    FT2Font(path).family_name,
                ]
                lacking -= _letters(path)
    if lacking:
        warn(
            "No installed font has all the letters in the figures' labels, so some show as "
            "boxes. Install one, such as Noto Sans CJK."
        )
