"""A report as sections of blocks, and its rendering as one self-contained HTML file."""

from __future__ import annotations

import base64
import html
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import jinja2
import pandas as pd

from gaitlens._helpers.words import number
from gaitlens.report.figures import VECTORS, picture
from gaitlens.report.glossary import terms_in
from gaitlens.report.scene import Scene, packed
from gaitlens.report.scene_figure import SHADES, scene_figure
from gaitlens.report.scripts import scripts
from gaitlens.report.tables import UNBROKEN, csv_bytes, page_wide

if TYPE_CHECKING:
    from matplotlib.figure import Figure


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
        """One that is too wide for the page goes on below, with its first column again. It is saved whole."""
        frame = pd.DataFrame(table).astype(object)
        columns = [[str(name), *(number(cell, digits) for cell in cells)] for name, cells in frame.items()]
        parts = page_wide(columns)
        for part in parts:
            header, *rows = map(list, zip(*part, strict=True))
            whole = columns if part is parts[-1] else None
            self.blocks.append({"kind": "table", "header": header, "rows": rows, "text": caption, "whole": whole})
            caption = ""

    def figure(self, figure: Figure, caption: str, downloads: Sequence[str] = VECTORS) -> None:
        self.blocks.append(picture(figure, caption, downloads))

    def scene(self, scene: Scene) -> None:
        """The interactive view, with a static figure to stand in for it."""
        static = picture(*scene_figure(scene), VECTORS)
        self.blocks.append(static | {"kind": "scene", "scene": packed(scene), "notes": list(scene.notes)})


@dataclass
class Report:
    title: str
    summary: str = ""  #: a line for each paragraph
    simulated: bool = False
    sections: list[Section] = field(default_factory=list)
    remarks: Sequence[str] = ()  #: lesser sentences, under the summary
    warnings: Sequence[str] = ()  #: between the two
    subtitle: str = ""
    caveats: Sequence[str] = ()  #: sentences with which a line of the summary starts, to be set apart as warnings
    opening: Section = field(default_factory=lambda: Section(""))  #: a figure, beside the remarks
    details: Sequence[str] = ()  #: follow the remarks in the terminal; the page has them in its sections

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

    def _lines(self) -> list[tuple[str, str]]:
        """Of the summary: each one's caveat, and the rest of it."""
        lines = self.summary.splitlines()
        caveats = [max((own for own in self.caveats if line.startswith(own)), key=len, default="") for line in lines]
        return [(caveat.strip(), line.removeprefix(caveat)) for caveat, line in zip(caveats, lines, strict=True)]

    def _words(self) -> str:
        blocks = [block for section in (self.opening, *self.sections) for block in section.blocks]
        parts = [block.get(key, "") for block in blocks for key in ("text", "entries", "header")]
        parts += [row[0] for block in blocks for row in block.get("rows", ())]
        return " ".join(map(str, [self.summary, *self.remarks, *parts]))

    def _csv_address(self, columns: Sequence[Sequence[str]]) -> str:
        """The table as it is shown. A byte-order mark tells a spreadsheet the encoding."""
        header, *rows = zip(*columns, strict=True)
        table = pd.DataFrame(rows, columns=header).assign(**({"data": "simulated"} if self.simulated else {}))
        content = "\ufeff".encode() + csv_bytes(table.replace(r"^-(?=[\d.]+ \()", "\u2212", regex=True))
        return f"data:text/csv;base64,{base64.b64encode(content).decode()}"

    def html(self) -> str:
        loader = jinja2.PackageLoader("gaitlens.report", ".")
        environment = jinja2.Environment(
            loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True
        )
        has_scene = any(block["kind"] == "scene" for section in self.sections for block in section.blocks)
        return environment.get_template("report.html").render(
            report=self,
            lines=self._lines(),
            terms=terms_in(self._words()),
            csv_address=self._csv_address,
            unbroken=UNBROKEN,
            shades=SHADES,
            scripts=scripts() if has_scene else None,
        )

    def framed(self) -> str:
        """For a notebook. The page may run its own scripts, but cannot reach the notebook."""
        return (
            f'<iframe srcdoc="{html.escape(self.html())}" sandbox="allow-scripts allow-downloads" title="gaitlens" '
            'style="width:100%;height:48rem;border:1px solid #ccc"></iframe>'
        )
