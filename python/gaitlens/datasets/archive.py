"""Folders and archives alike, as a folder to read from."""

from __future__ import annotations

import lzma
import shutil
import tarfile
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PureWindowsPath
from typing import IO

from gaitlens._helpers import limits
from gaitlens._helpers.files import PathLike

_SUFFIXES = (".zip", ".tar", ".tgz", ".tar.gz", ".tar.xz", ".txz", ".tar.bz2")


class OtherDataError(ValueError):
    """A folder or archive is not the public data set that it was read as."""


def is_archive(path: Path) -> bool:
    return path.is_file() and path.name.lower().endswith(_SUFFIXES)


def files_under(folder: Path) -> list[Path]:
    """Every file, by name, without the hidden ones that macOS adds."""
    return sorted(
        (path for path in folder.rglob("*") if path.is_file() and not path.name.startswith(".")),
        key=lambda path: (path.name, path),
    )


@contextmanager
def opened(data: PathLike) -> Iterator[Path]:
    """A folder as it is, or an archive unpacked into a temporary one."""
    path = Path(data).expanduser()
    if not path.exists():
        raise FileNotFoundError(f"{path} does not exist; check the path")
    if path.is_dir():
        yield path
        return
    if not is_archive(path):
        raise ValueError(f"{path} is neither a folder nor an archive ({', '.join(_SUFFIXES)})")
    with tempfile.TemporaryDirectory(prefix="gaitlens-") as folder:
        unpack(path, Path(folder))
        try:
            yield Path(folder)
        except ValueError as error:
            kind = OtherDataError if isinstance(error, OtherDataError) else ValueError
            raise kind(str(error).replace(folder, str(path))) from None


def unpack(archive: Path, folder: Path) -> None:
    """Writes regular files only, and only inside `folder`. Sizes are checked before a member is written."""
    count = size = 0

    def admit(name: str, length: int) -> Path:
        nonlocal count, size
        count, size = count + 1, size + length
        limits.require_at_most(
            count, limits.ARCHIVE_MEMBERS, "the number of files", "unpack it yourself and give the folder"
        )
        limits.require_at_most(
            size, limits.ARCHIVE_BYTES, "its unpacked size in bytes", "unpack it yourself and give the folder"
        )
        limits.require_at_most(length, limits.FILE_BYTES, f"the size of {name!r} in bytes")
        place = PureWindowsPath(name)  # understands both kinds of slash, and drives
        if place.anchor or ".." in place.parts:
            raise ValueError(
                f"its member {name!r} would be written outside the archive's folder; do not trust this archive"
            )
        return folder.joinpath(*place.parts)

    def write(source: IO[bytes] | None, target: Path) -> None:
        if source is not None:
            target.parent.mkdir(parents=True, exist_ok=True)
            with source, target.open("wb") as file:
                shutil.copyfileobj(source, file)

    try:
        if archive.suffix.lower() == ".zip":
            with zipfile.ZipFile(archive) as zipped:
                for entry, target in [
                    (entry, admit(entry.filename, entry.file_size)) for entry in zipped.infolist() if not entry.is_dir()
                ]:
                    write(zipped.open(entry), target)
        else:
            with tarfile.open(archive) as tarred:
                for member in tarred:
                    target = admit(member.name, member.size)
                    if member.isfile() or member.islnk():  # a hard link is how tar stores a second copy
                        admit(member.name, tarred.getmember(member.linkname).size if member.islnk() else 0)
                        write(tarred.extractfile(member), target)
    except (
        zipfile.BadZipFile,
        tarfile.TarError,
        EOFError,
        zlib.error,
        lzma.LZMAError,
        RuntimeError,
        KeyError,
    ) as error:
        raise ValueError(f"{archive} is cut short, damaged or encrypted ({error}); copy or download it again") from None
    except ValueError as error:
        raise ValueError(f"{archive}: {error}") from None
