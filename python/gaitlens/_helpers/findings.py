"""Sentences about data that stay short, and keep the whole list behind them."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence

from gaitlens._helpers.words import listed

_SHOWN = 5
LEFT_OUT = ", so left out"


class Finding(str):
    """A sentence that names the first few of its `places`."""

    cause: str
    places: Sequence[str]
    people: Sequence[str] = ()  #: whose they are, if the places are recordings that a cohort was made without


def finding(cause: str, places: Sequence[str], advice: str = "") -> Finding:
    sentence = Finding(f"{cause}: {listed(places, _SHOWN)}. {advice}".strip())
    sentence.cause, sentence.places = cause, list(places)
    return sentence


def left_out(reason: str, recordings: Sequence[tuple[str, str]]) -> Finding:
    """For recordings that a cohort is made without, each as its name and its subject."""
    sentence = finding(reason + LEFT_OUT, [name for name, _ in recordings])
    sentence.people = [subject for _, subject in recordings]
    return sentence


def in_full(sentences: Iterable[str]) -> list[tuple[str, str]]:
    """A cause and a place for each case. A plain sentence is its own cause."""
    return [
        (sentence.cause, place) if isinstance(sentence, Finding) else (sentence, "")
        for sentence in sentences
        for place in (sentence.places if isinstance(sentence, Finding) else [""])
    ]


def grouped(notes: Iterable[str]) -> list[str]:
    """Notes such as "walk.csv: it skips 3 s." that differ only in their file and numbers become one."""
    alike: dict[str, list[str]] = {}
    for note in notes:
        text = note.partition(": ")[2] or note
        alike.setdefault(re.sub(r"[\d.]+|, in .*|: .*", "", text), []).append(note)
    return [f"{first} There are {len(rest)} more like it." if rest else first for first, *rest in alike.values()]
