"""What an analysis sees of one fold."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Generic, TypeVar

from gaitlens._helpers.as_json import INLINE
from gaitlens.estimators.base import untrained
from gaitlens.evaluation.examples import Examples
from gaitlens.evaluation.runs import Learner

Part = TypeVar("Part")
Whole = TypeVar("Whole")

_UNTRAINED_STREAM = 2**40  # added to a fold's seed


@dataclass(frozen=True)
class Both(Generic[Part]):
    """The same thing for the trained network and for one of the same design that has learnt nothing."""

    trained: Part = field(metadata=INLINE)
    untrained: Part

    def named(self) -> dict[str, Part]:
        return {"trained": self.trained, "untrained": self.untrained}


def pool_both(pool: Callable[[list[Part]], Whole], folds: list[Both[Part]]) -> Both[Whole]:
    return Both(pool([fold.trained for fold in folds]), pool([fold.untrained for fold in folds]))


@dataclass(frozen=True, eq=False)
class HeldOut:
    estimator: Any  #: it has not seen the people of these examples
    examples: Examples
    seed: int
    learner: Learner
    training: Callable[[], Examples]  #: gives the examples that it was trained on

    @cached_property
    def untrained(self) -> Any:
        """A gaitlens estimator's twin with random weights. Each fold's is another."""
        return untrained(self.estimator, self.seed + _UNTRAINED_STREAM)

    def both(self, look: Callable[[Any], Part]) -> Both[Part]:
        """`look` gets the estimator whose maps to take."""
        return Both(look(self.estimator), look(self.untrained))
