"""Training an ensemble's members at the same time, a thread each. A small step gains less from sharing threads."""

from __future__ import annotations

import threading
from collections.abc import Callable
from concurrent.futures import CancelledError
from contextlib import suppress
from contextvars import ContextVar, copy_context
from typing import Generic, TypeVar

from gaitlens import _core
from gaitlens._helpers.device import current_device
from gaitlens._helpers.progress import Progress

Member = TypeVar("Member")

_FEWEST_WITH_IDLE_THREADS = 3  # fewer members than this finish sooner in turn, each with every thread
_abandoned: ContextVar[threading.Event | None] = ContextVar("gaitlens_abandoned", default=None)


def stop_if_abandoned(_share_done: float) -> None:
    """For long work to call now and then, since Ctrl-C reaches only the main thread."""
    abandoned = _abandoned.get()
    if abandoned is not None and abandoned.is_set():
        raise CancelledError


class _Team(Generic[Member]):
    """Threads that each take the next member. The caller is one of them, and does all if no other can start."""

    def __init__(self, train: Callable[[int], Member], count: int, bar: Progress) -> None:
        self._train, self._count, self._bar = train, count, bar
        self._waiting = list(reversed(range(count)))
        self._members: dict[int, Member] = {}
        self._errors: dict[int, Exception] = {}
        self._lock, self._abandoned = threading.Lock(), threading.Event()

    def run(self, threads: int) -> list[Member]:
        helpers = []
        try:
            with suppress(RuntimeError):  # the system refuses more threads
                for _ in range(min(threads, self._count) - 1):
                    helper = threading.Thread(target=copy_context().run, args=(self._take_turns,))
                    helper.start()
                    helpers.append(helper)
            copy_context().run(self._take_turns)
            for helper in helpers:
                helper.join()
        finally:
            self._abandoned.set()
            for helper in helpers:
                helper.join()
        if self._errors:
            raise self._errors[min(self._errors)]  # the one that training in turn would have met
        return [self._members[number] for number in range(self._count)]

    def _next_number(self) -> int | None:
        with self._lock:
            self._bar.update(len(self._members))
            goes_on = self._waiting and not self._errors and not self._abandoned.is_set()
            return self._waiting.pop() if goes_on else None

    def _take_turns(self) -> None:
        _abandoned.set(self._abandoned)
        _core.work_alone(True)
        try:
            while (number := self._next_number()) is not None:
                try:
                    self._members[number] = self._train(number)
                except Exception as error:
                    self._errors[number] = error
        finally:
            _core.work_alone(False)


def side_by_side(train: Callable[[int], Member], count: int, progress: bool | None) -> list[Member]:
    """`[train(0), train(1), ...]`, with the same results and errors as if they were called in turn."""
    threads = _core.get_num_threads() if current_device() == "cpu" else 1
    left_over = count % threads if count % threads < _FEWEST_WITH_IDLE_THREADS else 0
    with Progress("training", count, progress) as bar:
        members = _Team(train, count - left_over, bar).run(threads) if threads > 1 else []
        for number in range(len(members), count):
            members.append(train(number))
            bar.update(number + 1)
    return members
