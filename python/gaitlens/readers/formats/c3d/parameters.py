"""The header and the parameters of a C3D file, after the format's manual at c3d.org."""

from __future__ import annotations

import math
import struct
from typing import Any

import numpy as np

from gaitlens._helpers.arrays import Array
from gaitlens.readers.headers import padded

BLOCK = 512
_INTEL, _DEC, _MIPS = 84, 85, 86
_TEXT = -1


class Parameters:
    """Decodes numbers as the file's processor wrote them. A parameter that is absent is empty."""

    def __init__(self, content: bytes) -> None:
        self.content = content
        if len(content) < 2 * BLOCK or content[1] != 0x50 or content[0] < 2 or content[0] * BLOCK > len(content):
            raise ValueError("it is cut short or is not a C3D file; copy or export it again")
        self.section = (content[0] - 1) * BLOCK
        self._processor = content[self.section + 3] or _INTEL
        if self._processor not in (_INTEL, _DEC, _MIPS):
            raise ValueError(
                f"its processor type is {self._processor}, not 84 (Intel), 85 (DEC) or 86 (MIPS); export it again"
            )
        self._order = ">" if self._processor == _MIPS else "<"
        self._values: dict[str, Any] = {}
        self.is_damaged = False
        self._walk()

    def __len__(self) -> int:
        return len(self._values)

    def integers_at(self, position: int, count: int = 1, *, signed: bool = False) -> Array:
        return np.frombuffer(self.content, f"{self._order}{'i' if signed else 'u'}2", count, position)

    def floats_at(self, position: int, count: int = 1) -> Array:
        if self._processor != _DEC:
            return np.frombuffer(self.content, f"{self._order}f4", count, position)
        # The two words change places, and the exponent's bias is 2 more.
        words = np.frombuffer(self.content, "<u4", count, position)
        with np.errstate(invalid="ignore"):
            return ((words << 16) | (words >> 16)).view(np.float32) / np.float32(4)

    def array(self, name: str) -> Array:
        """With the file's first axis last. Integers are signed."""
        value = self._values.get(name)
        return value if isinstance(value, np.ndarray) else np.empty(0)

    def numbers(self, name: str) -> Array:
        return self.array(name).ravel()

    def number(self, name: str) -> float:
        """0 if it is absent."""
        values = self.numbers(name)
        return float(values[0]) if len(values) and np.isfinite(values[0]) else 0.0

    def counts(self, name: str) -> list[int]:
        """Counts are unsigned, and some writers store them as floats."""
        values = self.numbers(name)
        return [
            int(value) % 0x10000 if values.dtype.kind == "i" else int(value) for value in values if np.isfinite(value)
        ]

    def count(self, name: str) -> int | None:
        return next(iter(self.counts(name)), None)

    def _parts(self, name: str) -> list[str]:
        """A list of more than 255 goes on in LABELS2, LABELS3 and so on."""
        names = [name]
        while f"{name}{len(names) + 1}" in self._values:
            names.append(f"{name}{len(names) + 1}")
        return names

    def per_channel(self, name: str, count: int, default: float) -> Array:
        values = np.concatenate([self.numbers(part) for part in self._parts(name)], dtype=float)[:count]
        return np.pad(values, (0, count - len(values)), constant_values=default)

    def words(self, name: str, count: int | None = None) -> list[str]:
        """With `count`, cut or padded to that many."""
        parts = (self._values.get(part) for part in self._parts(name))
        words = [word for part in parts if isinstance(part, list) for word in part]
        return words if count is None else padded(words, count)

    def _walk(self) -> None:
        content, position = self.content, self.section + 4
        data = (int(self.integers_at(16)[0]) - 1) * BLOCK
        end = data if data > self.section else len(content)
        groups: dict[int, str] = {}
        members: list[tuple[int, str, Any]] = []
        try:
            while position < end and content[position] and content[position + 1]:
                length, group = struct.unpack_from("bb", content, position)
                link = position + 2 + abs(length)
                name = content[position + 2 : link].decode("latin-1").strip(" \0").upper()
                if group < 0:
                    groups[-group] = name
                else:
                    members.append((group, name, self._value_at(link + 2)))
                distance = int(self.integers_at(link)[0])
                position = link + distance if distance else end
        except (IndexError, ValueError, struct.error):
            self.is_damaged = True  # some writers end the section with rubbish, after all that matters
        self._values = {f"{groups.get(group)}:{name}": value for group, name, value in members}

    def _value_at(self, position: int) -> Any:
        size, axes = struct.unpack_from("bB", self.content, position)
        start = position + 2 + axes
        shape = list(self.content[position + 2 : start])
        count = math.prod(shape)
        if size not in (_TEXT, 1, 2, 4) or axes > 7 or start + abs(size) * count > len(self.content):
            raise IndexError
        if size == _TEXT:
            width = max(shape[0] if shape else 1, 1)
            return [decoded(self.content[i : i + width]) for i in range(start, start + count, width)]
        if size == 1:
            return np.frombuffer(self.content, np.uint8, count, start).reshape(shape[::-1])
        values = self.integers_at(start, count, signed=True) if size == 2 else self.floats_at(start, count)
        return values.reshape(shape[::-1])


def decoded(word: bytes) -> str:
    """Old files are not UTF-8."""
    try:
        return word.strip(b" \0").decode("utf-8")
    except UnicodeDecodeError:
        return word.strip(b" \0").decode("latin-1")
