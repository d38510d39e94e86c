"""A figure at a journal's column width, as a picture for the page and as files to save."""

from __future__ import annotations

import base64
import io
from collections.abc import Sequence
from typing import Any

import matplotlib
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.text import Text

from gaitlens.plots._fonts import find_fonts

#: By suffix: the media type, and the metadata to leave out.
FORMATS: dict[str, tuple[str, dict[str, None]]] = {
    "png": ("image/png", {"Software": None}),
    "svg": ("image/svg+xml", {"Date": None}),
    "pdf": ("application/pdf", {"CreationDate": None}),
}
VECTORS = ("svg", "pdf")
COLUMNS_MM = (89, 136, 183)  # one column of a journal, one and a half, and two
_MOST_SHRINKING = 0.7  # text of 10 points then has 7
_DPI, _MM_AN_INCH, _SCREEN_DPI = 130, 25.4, 96


def _bytes_of(figure: Figure, suffix: str, dpi: float) -> bytes:
    """In a vector format, text stays text that can be edited. The same figure gives the same bytes."""
    image = io.BytesIO()
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "gaitlens", "pdf.fonttype": 42}):
        figure.savefig(image, format=suffix, dpi=dpi, metadata=FORMATS[suffix][1])
    return image.getvalue()


def _fit_to_column(figure: Figure) -> float:
    """Scales it, with its text and lines, to the narrowest column in which it can be read. Returns the factor."""
    width_mm = figure.get_figwidth() * _MM_AN_INCH
    column_mm = next((mm for mm in COLUMNS_MM if mm >= _MOST_SHRINKING * width_mm), COLUMNS_MM[-1])
    factor = column_mm / width_mm
    figure.set_size_inches(*factor * figure.get_size_inches())
    artists = set(figure.findobj())
    for artist in artists:
        if isinstance(artist, Text):
            artist.set_fontsize(factor * float(artist.get_fontsize()))
        elif isinstance(artist, Line2D):
            artist.set(linewidth=factor * artist.get_linewidth(), markersize=factor * artist.get_markersize())
    find_fonts(figure, [artist.get_text() for artist in artists if isinstance(artist, Text)])
    return factor


def file_of(figure: Figure, suffix: str) -> bytes:
    return _bytes_of(figure, suffix, _DPI / _fit_to_column(figure))


def picture(figure: Figure, caption: str, suffixes: Sequence[str]) -> dict[str, Any]:
    """A block of a report. On the page it keeps the size that it was drawn at."""
    width_px = round(figure.get_figwidth() * _SCREEN_DPI)
    dpi = _DPI / _fit_to_column(figure)

    def encoded(suffix: str) -> str:
        return base64.b64encode(_bytes_of(figure, suffix, dpi)).decode()

    png = encoded("png")
    figure.set_layout_engine("none")  # laying it out again would take longer than drawing it
    files = {suffix: f"data:{FORMATS[suffix][0]};base64,{encoded(suffix)}" for suffix in suffixes}
    width_mm = round(figure.get_figwidth() * _MM_AN_INCH)
    return {"kind": "figure", "png": png, "text": caption, "width": width_px, "width_mm": width_mm, "files": files}
