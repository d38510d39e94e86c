"""How the logits of one output become an answer. See models/decoders.hpp."""

from __future__ import annotations

from dataclasses import dataclass

from gaitlens import _core
from gaitlens._helpers.arrays import Array
from gaitlens.model.parts import Part


class Decoder(Part):
    pass


@dataclass(frozen=True)
class Classes(Decoder):
    """With a gain and an offset for each class, a person's mean logits are calibrated."""

    op = "classes"
    gain: float | None = None
    offsets: tuple[float, ...] = ()

    def person(self, logits: Array) -> list[float]:
        """A person's class probabilities, from the logits (examples, classes) of all their examples."""
        return _core.person_probabilities(self.plain(), logits)


@dataclass(frozen=True)
class Number(Decoder):
    """The output is the estimate itself, in the label's unit."""

    op = "number"


@dataclass(frozen=True)
class Episodes(Decoder):
    """From two logits for each frame to freezing episodes. docs/model-file.md describes the settings."""

    op = "episodes"
    threshold: float = 0.5
    shortest_gap: int = 0
    shortest: int = 0
    stillness: float = 0
    stillness_reach: int = 0
    levelling: float = 0
    usual_floor: float = 0


@dataclass(frozen=True)
class Cue(Decoder):
    """From the logits of walking, about to freeze and frozen to a risk. Its settings come from a budget."""

    op = "cue"
    shift: float | None = None
    levelling: float | None = None
    usual: float | None = None
    memory: float | None = None
