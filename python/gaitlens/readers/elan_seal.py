"""Whether an ELAN file still holds just what a model marked."""

from __future__ import annotations

import hashlib
import re
from pathlib import Path
from xml.etree import ElementTree

ANNOTATOR, MARKS_PROPERTY = "gaitlens model", "gaitlens marks"
UNSEALED, _SEAL = b"sha256:", re.compile(rb"sha256:([0-9a-f]{64})")


def sealed(content: bytes) -> bytes:
    """A file with its own checksum after `UNSEALED`."""
    return content.replace(UNSEALED, UNSEALED + hashlib.sha256(content).hexdigest().encode(), 1)


def is_as_written(content: bytes) -> bool:
    seal = _SEAL.search(content)
    return seal is not None and sealed(content.replace(seal[0], UNSEALED, 1)) == content


def checksum_of_marks(root: ElementTree.Element) -> str:
    """Of each tier's annotator and marks. Saving in ELAN, or renaming a tier, changes the file but not this."""
    times = {slot.get("TIME_SLOT_ID"): slot.get("TIME_VALUE") for slot in root.iter("TIME_SLOT")}
    tiers = []
    for tier in root.iter("TIER"):
        marks = []
        for mark in tier.iterfind("ANNOTATION/*"):
            ends = [times.get(mark.get(f"TIME_SLOT_REF{end}")) for end in (1, 2)]
            marks.append(f"{ends} {mark.findtext('ANNOTATION_VALUE')}")
        tiers.append(f"{tier.get('ANNOTATOR')} {sorted(marks)}")
    return hashlib.sha256("\n".join(sorted(tiers)).encode()).hexdigest()


def is_a_models_own(path: Path) -> bool:
    """For a file that `read_annotations` has read."""
    if path.suffix.lower() != ".eaf":
        return False
    content = path.read_bytes()
    root = ElementTree.fromstring(content)
    stored = root.findtext(f"HEADER/PROPERTY[@NAME='{MARKS_PROPERTY}']")
    return stored == checksum_of_marks(root) or is_as_written(content.replace(b"\r\n", b"\n"))
