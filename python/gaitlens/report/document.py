"""A report as sections of blocks, and its rendering as one self-contained HTML file."""

from __future__ import annotations

import base64
import html
import io
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import jinja2
import matplotlib
import pandas as pd

from gaitlens._helpers.words import number
from gaitlens.report.scene import Scene, packed
from gaitlens.report.scene_figure import SHADES, scene_figure
from gaitlens.report.scripts import scripts

if TYPE_CHECKING:
    from matplotlib.figure import Figure


#: By suffix: the media type, and the metadata to leave out.
FORMATS: dict[str, tuple[str, dict[str, None]]] = {
    "png": ("image/png", {"Software": None}),
    "svg": ("image/svg+xml", {"Date": None}),
    "pdf": ("application/pdf", {"CreationDate": None}),
}
_PAGE_PX = 990
_UNBROKEN = 20  # characters; a cell up to this long stays on one line


def _width_px(column: Sequence[str]) -> float:
    """The least that a header and its cells need in a wide typeface."""
    header, *cells = column
    pieces = [piece for cell in cells for piece in ([cell] if len(cell) <= _UNBROKEN else cell.split())]
    return 16 + max(9.7 * max(map(len, header.split()), default=0), 8.4 * max(map(len, pieces), default=0))


def _page_wide(columns: Sequence[list[str]]) -> list[list[list[str]]]:
    parts = [[first] for first in columns[:1]]
    for column in columns[1:]:
        if len(parts[-1]) > 1 and sum(map(_width_px, [*parts[-1], column])) > _PAGE_PX:
            parts.append([columns[0]])
        parts[-1].append(column)
    return parts


def figure_bytes(figure: Figure, suffix: str) -> bytes:
    """In a vector format, text stays text that can be edited. The same figure gives the same bytes."""
    image = io.BytesIO()
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "gaitlens", "pdf.fonttype": 42}):
        figure.savefig(image, format=suffix, dpi=130, metadata=FORMATS[suffix][1])
    return image.getvalue()


def _picture(figure: Figure, caption: str, suffixes: Sequence[str]) -> dict[str, Any]:
    def encoded(suffix: str) -> str:
        return base64.b64encode(figure_bytes(figure, suffix)).decode()

    png = encoded("png")
    figure.set_layout_engine("none")  # laying it out again would take longer than drawing it
    files = {suffix: f"data:{FORMATS[suffix][0]};base64,{encoded(suffix)}" for suffix in suffixes}
    return {"kind": "figure", "png": png, "text": caption, "width": round(figure.get_figwidth() * 96), "files": files}


@dataclass
class Section:
    title: str
    blocks: list[dict[str, Any]] = field(default_factory=list)

    def text(self, text: str) -> None:
        self.blocks.append({"kind": "text", "text": text})

    def warning(self, text: str) -> None:
        self.blocks.append({"kind": "warning", "text": text})

    def heading(self, text: str) -> None:
        self.blocks.append({"kind": "heading", "text": text})

    def items(self, items: Sequence[str], most: int = 60) -> None:
        if items:
            self.blocks.append(
                {
                    "kind": "items",
                    "entries": [*items[:most], *([f"And {len(items) - most} more."] if len(items) > most else [])],
                }
            )

    def table(self, table: pd.DataFrame | Sequence[Mapping[str, Any]], caption: str = "", digits: int = 2) -> None:
        """One that is too wide for the page goes on below, with its first column again."""
        frame = pd.DataFrame(table).astype(object)
        columns = [[str(name), *(number(cell, digits) for cell in cells)] for name, cells in frame.items()]
        for part in _page_wide(columns):
            header, *rows = map(list, zip(*part, strict=True))
            self.blocks.append({"kind": "table", "header": header, "rows": rows, "text": caption})
            caption = ""

    def figure(self, figure: Figure, caption: str, downloads: Sequence[str] = ("svg",)) -> None:
        self.blocks.append(_picture(figure, caption, downloads))

    def scene(self, scene: Scene) -> None:
        """The interactive view, with a static figure to stand in for it."""
        static = _picture(*scene_figure(scene), ["svg", "pdf"])
        self.blocks.append(static | {"kind": "scene", "scene": packed(scene), "notes": list(scene.notes)})


@dataclass
class Report:
    title: str
    summary: str = ""  #: a line for each paragraph
    simulated: bool = False
    sections: list[Section] = field(default_factory=list)
    remarks: Sequence[str] = ()  #: lesser sentences, under the summary
    warnings: Sequence[str] = ()  #: between the two

    def section(self, title: str) -> Section:
        """The section of that title, added at the end if there is none yet."""
        found = next((section for section in self.sections if section.title == title), None)
        if found is None:
            self.sections.append(found := Section(title))
        return found

    def hide(self, folders: Iterable[str]) -> None:
        """Takes these folders out of the lists that name recordings."""
        for folder in sorted(folders, key=len, reverse=True):
            for block in (block for section in self.sections for block in section.blocks if block["kind"] == "items"):
                block["entries"] = [entry.replace(f"{folder}/", "") for entry in block["entries"]]

    def html(self) -> str:
        loader = jinja2.PackageLoader("gaitlens.report", ".")
        environment = jinja2.Environment(
            loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True
        )
        has_scene = any(block["kind"] == "scene" for section in self.sections for block in section.blocks)
        values = {"unbroken": _UNBROKEN, "shades": SHADES, "scripts": scripts() if has_scene else None}
        return environment.get_template("report.html").render(report=self, **values)

    def framed(self) -> str:
        """For a notebook. The page may run its own scripts, but cannot reach the notebook."""
        return (
            f'<iframe srcdoc="{html.escape(self.html())}" sandbox="allow-scripts allow-downloads" title="gaitlens" '
            'style="width:100%;height:48rem;border:1px solid #ccc"></iframe>'
        )
