"""Writing files so that a crash or a full disk leaves the earlier one whole."""

from __future__ import annotations

import hashlib
import os
import secrets
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

PathLike = str | os.PathLike[str]


def write_together(contents: Mapping[Path, bytes]) -> None:
    """Writes every file beside its place first, and renames them only once all are on the disk."""
    partials = {path: path.with_name(f".{secrets.token_hex(6)}.partial") for path in contents}
    current = None
    try:
        for current, content in contents.items():
            if current.is_dir():
                raise IsADirectoryError(21, "it is a folder")
            with partials[current].open("xb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
        for current, partial in partials.items():
            partial.replace(current)
    except OSError as error:
        advice = "check that its folder exists, can be written and has room"
        raise type(error)(error.errno, f"cannot write {current} ({error.strerror or error}); {advice}") from None
    finally:
        for partial in partials.values():
            if partial.exists():
                partial.unlink()


def write_atomically(path: PathLike, content: bytes) -> None:
    write_together({Path(path).expanduser(): content})


@contextmanager
def files_read() -> Iterator[set[str]]:
    """Collects the path of every file that Python opens to read within this block."""
    paths: set[str] = set()
    is_watching = True

    def watch(event: str, arguments: tuple[Any, ...]) -> None:
        if is_watching and event == "open" and not isinstance(arguments[0], int) and "r" in (arguments[1] or ""):
            paths.add(os.fsdecode(arguments[0]))

    sys.addaudithook(watch)  # it cannot be taken off again
    try:
        yield paths
    finally:
        is_watching = False


def existing_file(path: PathLike) -> Path:
    file = Path(path).expanduser()
    if not file.exists():
        raise FileNotFoundError(f"{file} does not exist; check the path")
    if not file.is_file():
        raise ValueError(f"{file} is not a file; give the path of one")
    return file


def sha256_of(path: Path) -> str:
    digest = hashlib.sha256()
    with path.open("rb") as file:
        while block := file.read(1 << 20):
            digest.update(block)
    return digest.hexdigest()
