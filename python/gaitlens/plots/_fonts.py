"""Fonts for names that Matplotlib's own cannot show, such as Chinese, Korean or Thai ones."""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import suppress
from functools import cache

from matplotlib import font_manager
from matplotlib.artist import Artist
from matplotlib.text import Text


@cache
def _characters_of(path: str) -> frozenset[str]:
    try:
        return frozenset(map(chr, font_manager.get_font(path).get_charmap()))
    except (OSError, RuntimeError):  # the file is gone, or damaged
        return frozenset()


@cache
def _upright_fonts() -> list[font_manager.FontEntry]:
    """Matplotlib lists the system's fonts only once, so those that were installed since are added."""
    manager = font_manager.fontManager
    for path in sorted(set(font_manager.findSystemFonts()) - {font.fname for font in manager.ttflist}):
        with suppress(OSError, RuntimeError, NotImplementedError):  # it cannot be read, or holds only bitmaps
            manager.addfont(path)
    usable = [font for font in manager.ttflist if font.style == "normal" and not font.name.startswith("Last Resort")]
    return sorted(usable, key=lambda font: ("Sans" not in font.name, font.weight not in (400, "normal"), font.name))


def _further_families(texts: Iterable[str]) -> list[str]:
    missing = {character for text in texts for character in text if not character.isascii()}
    if missing:
        missing -= _characters_of(font_manager.findfont(font_manager.FontProperties()))
    families = []
    for font in _upright_fonts() if missing else ():
        if missing and (covered := missing & _characters_of(font.fname)):
            families.append(font.name)
            missing -= covered
    return families


def find_fonts(drawn: Artist, names: Iterable[object] | None = None) -> None:
    """Every text in a figure or its axes falls back on the system's fonts for these names; by default, for all."""
    texts = (text.get_text() for text in drawn.findobj(Text)) if names is None else map(str, names)
    if families := _further_families(texts):
        for text in drawn.findobj(Text):
            text.set_fontfamily([*text.get_fontfamily(), *families])
