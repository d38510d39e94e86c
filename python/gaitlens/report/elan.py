"""Episodes as an ELAN file (EAF 3.0), for a rater to correct. readers/annotations.py reads it back."""

from __future__ import annotations

from datetime import datetime, timezone
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import SubElement

import pandas as pd

from gaitlens.readers import elan_seal

EPISODES_TIER, REVIEW_TIER, UNJUDGED_TIER = "FOG", "review", "not judged"
_SCHEMA = {
    "xmlns:xsi": "http://www.w3.org/2001/XMLSchema-instance",
    "xsi:noNamespaceSchemaLocation": "http://www.mpi.nl/tools/elan/EAFv3.0.xsd",
}


def elan_bytes(episodes: pd.DataFrame, doubtful: pd.DataFrame, unjudged: pd.DataFrame | None = None) -> bytes:
    """The tables have start_s and end_s. The file holds its own checksum, which shows whether it was edited."""
    tiers: dict[str, tuple[str, pd.DataFrame]] = {
        EPISODES_TIER: ("FOG", episodes),
        REVIEW_TIER: ("doubtful", doubtful),
    }
    if unjudged is not None and len(unjudged):
        tiers[UNJUDGED_TIER] = ("not judged", unjudged)
    date = datetime.now(timezone.utc).isoformat(timespec="seconds")
    root = ElementTree.Element(
        "ANNOTATION_DOCUMENT", _SCHEMA, AUTHOR="gaitlens", DATE=date, FORMAT="3.0", VERSION="3.0"
    )
    header = SubElement(root, "HEADER", MEDIA_FILE="", TIME_UNITS="milliseconds")
    SubElement(header, "PROPERTY", NAME="gaitlens").text = elan_seal.UNSEALED.decode()
    SubElement(header, "PROPERTY", NAME="lastUsedAnnotationId").text = str(
        sum(len(table) for _, table in tiers.values())
    )
    order, slots = SubElement(root, "TIME_ORDER"), list[tuple[int, str]]()
    for name, (value, table) in tiers.items():
        tier = SubElement(root, "TIER", ANNOTATOR=elan_seal.ANNOTATOR, LINGUISTIC_TYPE_REF="default-lt", TIER_ID=name)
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
    SubElement(header, "PROPERTY", NAME=elan_seal.MARKS_PROPERTY).text = elan_seal.checksum_of_marks(root)
    ElementTree.indent(root)
    content = ElementTree.tostring(root, encoding="UTF-8", xml_declaration=True)
    return elan_seal.sealed(content)


def refuse_to_replace_a_rating(path: Path) -> None:
    """Only a file that is still as gaitlens wrote it may be written again."""
    if path.is_file() and not elan_seal.is_as_written(path.read_bytes()):
        raise FileExistsError(
            f"{path} was made or changed by a rater, so nothing was written; move it, or choose another --out"
        )
