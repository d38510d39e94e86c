"""The `gaitlens` command."""

from __future__ import annotations

import contextlib
import logging
import sys
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

from gaitlens.cli.arguments import RATING, READING, parser


@contextlib.contextmanager
def _telling() -> Iterator[None]:
    """Shows the audit, and what a study assumes, before it starts to train."""
    log = logging.getLogger("gaitlens")
    handler, level = logging.StreamHandler(sys.stderr), log.level
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        yield
    finally:
        log.removeHandler(handler)
        log.setLevel(level)


def _run(options: dict[str, Any]) -> None:
    """Each command imports only what it needs, since the studies take seconds to load."""
    command = options.pop("command")
    reading = {key: options.pop(key) for key in (*READING, *RATING) if key in options}
    if command == "inspect":
        from gaitlens.readers import read
        from gaitlens.recordings.inspection import describe

        print(describe(read(options.pop("file"), **reading, **options)))
    elif command == "gait":
        from gaitlens.cli.measuring import run_gait

        run_gait(options | reading)
    elif command == "download":
        from gaitlens.datasets import download_gaitpdb

        print(download_gaitpdb(options["out"]))
    else:
        from gaitlens.cli import commands

        commands.run(command, options, reading)


def main(arguments: Sequence[str] | None = None) -> int:
    """Returns 0 on success, 1 for input that cannot be used, and 130 after Ctrl-C. Usage errors exit with 2."""
    options = parser().parse_args(arguments)
    try:
        with warnings.catch_warnings(), _telling():
            warnings.showwarning = lambda message, *_, **__: print(f"gaitlens: warning: {message}", file=sys.stderr)
            _run(vars(options))
    except (ValueError, OSError) as error:
        print(f"gaitlens: error: {error}", file=sys.stderr)
        return 1
    except MemoryError:
        print(
            "gaitlens: error: out of memory; use fewer channels, a lower --resample rate or fewer recordings",
            file=sys.stderr,
        )
        return 1
    except KeyboardInterrupt:
        print(
            "gaitlens: interrupted; earlier outputs are unchanged, and the same command resumes a study",
            file=sys.stderr,
        )
        return 130
    return 0
