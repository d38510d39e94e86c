"""The scripts of a page with scenes: ours, and Plotly's, which is compressed to a third."""

from __future__ import annotations

import base64
import gzip
import hashlib
import json
from dataclasses import dataclass
from functools import cache
from importlib.resources import files

from gaitlens.plots._style import COLOURS
from gaitlens.report.scene_figure import SHADE_STEPS, SHADES, SPAN_COLOURS

_PARTS = ("data", "chart", "body", "viewer")


@dataclass(frozen=True)
class Scripts:
    own: str
    library: str  #: in gzip and base64
    hashes: str  #: of both, for the content security policy; no other script can run


def _hash(script: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()}'"


@cache
def scripts() -> Scripts:
    from plotly.offline import get_plotlyjs

    look = {"shades": SHADES, "shadeSteps": SHADE_STEPS, "spanColours": SPAN_COLOURS, "colours": COLOURS}
    parts = [(files("gaitlens.report") / "viewer" / f"{name}.js").read_text("utf-8") for name in _PARTS]
    own = "\n".join(['(() => {\n"use strict";', f"const look = {json.dumps(look)};", *parts, "})();"])
    library = get_plotlyjs()
    packed = base64.b64encode(gzip.compress(library.encode(), 6, mtime=0)).decode()
    return Scripts(own, packed, f"{_hash(own)} {_hash(library)}")
