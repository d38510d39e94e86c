"""Episodes as an ELAN file (EAF 3.0), for a rater to correct. readers/annotations.py reads it back."""

from __future__ import annotations

import hashlib
import re
from collections.abc import Mapping
from datetime import datetime, timezone
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import SubElement

import pandas as pd

EPISODES_TIER, REVIEW_TIER = "FOG", "review"
_SCHEMA = {
    "xmlns:xsi": "http://www.w3.org/2001/XMLSchema-instance",
    "xsi:noNamespaceSchemaLocation": "http://www.mpi.nl/tools/elan/EAFv3.0.xsd",
}
_UNSEALED, _SEAL = b"sha256:", re.compile(rb"sha256:([0-9a-f]{64})")


def elan_bytes(episodes: pd.DataFrame, doubtful: pd.DataFrame) -> bytes:
    """Both tables have start_s and end_s. The file holds its own checksum, which shows whether it was edited."""
    tiers: Mapping[str, tuple[str, pd.DataFrame]] = {
        EPISODES_TIER: ("FOG", episodes),
        REVIEW_TIER: ("doubtful", doubtful),
    }
    date = datetime.now(timezone.utc).isoformat(timespec="seconds")
    root = ElementTree.Element(
        "ANNOTATION_DOCUMENT", _SCHEMA, AUTHOR="gaitlens", DATE=date, FORMAT="3.0", VERSION="3.0"
    )
    header = SubElement(root, "HEADER", MEDIA_FILE="", TIME_UNITS="milliseconds")
    SubElement(header, "PROPERTY", NAME="gaitlens").text = _UNSEALED.decode()
    SubElement(header, "PROPERTY", NAME="lastUsedAnnotationId").text = str(len(episodes) + len(doubtful))
    order, slots = SubElement(root, "TIME_ORDER"), list[tuple[int, str]]()
    for name, (value, table) in tiers.items():
        tier = SubElement(root, "TIER", ANNOTATOR="gaitlens model", LINGUISTIC_TYPE_REF="default-lt", TIER_ID=name)
        for start_s, end_s in zip(table["start_s"], table["end_s"], strict=True):
            first, second, number = f"ts{len(slots) + 1}", f"ts{len(slots) + 2}", f"a{len(slots) // 2 + 1}"
            slots += [(round(1000 * start_s), first), (round(1000 * end_s), second)]
            places = {"ANNOTATION_ID": number, "TIME_SLOT_REF1": first, "TIME_SLOT_REF2": second}
            mark = SubElement(SubElement(tier, "ANNOTATION"), "ALIGNABLE_ANNOTATION", places)
            SubElement(mark, "ANNOTATION_VALUE").text = value
    for milliseconds, name in sorted(slots):
        SubElement(order, "TIME_SLOT", TIME_SLOT_ID=name, TIME_VALUE=str(milliseconds))
    SubElement(
        root, "LINGUISTIC_TYPE", GRAPHIC_REFERENCES="false", LINGUISTIC_TYPE_ID="default-lt", TIME_ALIGNABLE="true"
    )
    ElementTree.indent(root)
    content = ElementTree.tostring(root, encoding="UTF-8", xml_declaration=True)
    return bytes(content.replace(_UNSEALED, _UNSEALED + hashlib.sha256(content).hexdigest().encode(), 1))


def refuse_to_replace_a_rating(path: Path) -> None:
    """Only a file that is still as gaitlens wrote it may be written again."""
    if not path.is_file():
        return
    content = path.read_bytes()
    seal = _SEAL.search(content)
    if not seal or hashlib.sha256(content.replace(seal[0], _UNSEALED, 1)).hexdigest().encode() != seal[1]:
        raise FileExistsError(
            f"{path} was made or changed by a rater, so nothing was written; move it, or choose another --out"
        )
