"""Fonts for labels in any script."""

import unicodedata
from contextlib import suppress
from functools import cache
from typing import Any

from bayesfh.errors import listing, warn

MISSING_FONT = "A font is missing."


def with_fonts(ax: Any) -> Any:
    """Give a text whose own font lacks some letters other installed fonts to fall back on."""
    from matplotlib.font_manager import findfont
    from matplotlib.text import Text

    undrawn = []
    for text in ax.figure.findobj(Text):
        if text.get_text().isascii():
            continue
        letters = {letter for letter in text.get_text() if unicodedata.category(letter)[0] != "C"}
        lacking = {ord(letter) for letter in letters} - _letters(
            findfont(text.get_fontproperties())
        )
        families, still_lacking = _families_for(frozenset(lacking))
        text.set_fontfamily(list(dict.fromkeys([*text.get_fontfamily(), *families])))
        if still_lacking:
            undrawn.append(text.get_text())
    if undrawn:
        warn(
            f"{MISSING_FONT} No installed one has all the letters of "
            f"{listing(dict.fromkeys(undrawn), 3)}, so a plot shows boxes in their place. Install "
            "a font for that script, such as one of the Noto fonts, and start Python again."
        )
    return ax


@cache
def _letters(path: Any) -> frozenset[int]:
    from matplotlib.font_manager import get_font

    try:
        return frozenset(get_font(path).get_charmap())
    except (OSError, RuntimeError):
        return frozenset()


@cache
def _families_for(lacking: frozenset[int]) -> tuple[list[str], frozenset[int]]:
    """A few families that have the letters, and the letters that none has."""
    families = []
    while lacking:
        by_family = _installed()
        best = max(by_family, key=lambda family: len(lacking & _letters(by_family[family])))
        if lacking.isdisjoint(_letters(by_family[best])):
            break
        families.append(best)
        lacking -= _letters(by_family[best])
    return families, lacking


@cache
def _installed() -> dict[str, Any]:
    """Each family's plain face, with those without serifs first."""
    from matplotlib.font_manager import FontProperties, findfont, findSystemFonts, fontManager

    # Matplotlib's own list is as old as its first run.
    for path in sorted(set(findSystemFonts()) - {font.fname for font in fontManager.ttflist}):
        with suppress(OSError, RuntimeError, NotImplementedError):
            fontManager.addfont(path)
    plain = (font for font in fontManager.ttflist if font.style == "normal" and font.weight == 400)
    names = {font.name for font in plain if "Last Resort" not in font.name}
    in_order = sorted(names, key=lambda name: ("Sans" not in name, name))
    return {name: findfont(FontProperties(family=[name])) for name in in_order}
