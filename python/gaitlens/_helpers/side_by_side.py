"""Training an ensemble's members at once, a thread each. A member's step is too small to share well among threads."""

from __future__ import annotations

import threading
from collections.abc import Callable
from concurrent.futures import CancelledError
from contextlib import suppress
from contextvars import ContextVar, copy_context
from functools import partial
from typing import Generic, TypeVar

from gaitlens import _core
from gaitlens._helpers.device import current_device
from gaitlens._helpers.progress import Progress

Member = TypeVar("Member")

_check_in: ContextVar[Callable[[], None] | None] = ContextVar("gaitlens_check_in", default=None)


def check_in(_share_done: float) -> None:
    """For training to call now and then. It ends a member that is no longer wanted: Ctrl-C reaches only one thread."""
    if own := _check_in.get():
        own()


class _Team(Generic[Member]):
    """Threads that each take the next member. The caller is one of them, and does all if no other can start."""

    def __init__(self, train: Callable[[int], Member], count: int, bar: Progress) -> None:
        self._train, self._bar = train, bar
        self._taken, self._wanted, self._busy_helpers = 0, count, 0  # members from `_wanted` on are given up
        self._members: dict[int, Member] = {}
        self._errors: dict[int, Exception] = {}
        self._changed = threading.Condition()

    def run(self, threads: int) -> list[Member]:
        try:
            with suppress(RuntimeError):  # the system refuses more threads
                for _ in range(min(threads, self._wanted) - 1):
                    threading.Thread(target=copy_context().run, args=(self._help,)).start()
            copy_context().run(self._take_turns)
            self._await_helpers()
        finally:
            self._give_up_from(0)
            self._await_helpers()
        if self._errors:
            raise self._errors[min(self._errors)]  # the one that training in turn would have met
        return [self._members[number] for number in range(self._taken)]

    def _await_helpers(self) -> None:
        """After Ctrl-C in `Thread.join`, a second join would return while the thread still runs."""
        with self._changed:
            self._changed.wait_for(lambda: self._busy_helpers == 0)

    def _give_up_from(self, number: int) -> None:
        with self._changed:
            self._wanted = min(self._wanted, number)

    def _check_in(self, number: int) -> None:
        with self._changed:
            if number >= self._wanted:
                raise CancelledError
            self._bar.update(len(self._members))

    def _next_number(self) -> int | None:
        with self._changed:
            if self._taken >= self._wanted:
                return None
            self._taken += 1
            return self._taken - 1

    def _help(self) -> None:
        with self._changed:
            self._busy_helpers += 1
        try:
            self._take_turns()
        finally:
            with self._changed:
                self._busy_helpers -= 1
                self._changed.notify()

    def _take_turns(self) -> None:
        try:
            _core.work_alone(True)
            while (number := self._next_number()) is not None:
                _check_in.set(partial(self._check_in, number))
                try:
                    self._members[number] = self._train(number)
                except Exception as error:
                    self._errors[number] = error
                    self._give_up_from(number)
        finally:
            _core.work_alone(False)


def side_by_side(train: Callable[[int], Member], count: int, progress: bool | None) -> list[Member]:
    """`[train(0), train(1), ...]`, with the same results and errors as if they were called in turn."""
    threads = _core.get_num_threads() if current_device() == "cpu" else 1
    last_round = count % threads
    in_turn = last_round if last_round <= max(2, threads // 4) else 0  # so few would leave too many threads idle
    with Progress("training", count, progress) as bar:
        members = _Team(train, count - in_turn, bar).run(threads) if threads > 1 else []
        for number in range(len(members), count):
            bar.update(number)
            members.append(train(number))
        bar.update(count)
    return members
