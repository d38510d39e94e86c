"""Prints the API reference from the docstrings: python docs/build_api.py > docs/api.md"""

from __future__ import annotations

import inspect
import re
import sys
from collections.abc import Iterator
from types import ModuleType
from typing import Any

import gaitlens


def signature(thing: Any) -> str:
    """Without annotations, which differ in print between Python versions."""
    parameters = [
        p.replace(annotation=p.empty)
        for p in inspect.signature(thing).parameters.values()
        if p.name != "self" and p.name[0] != "_"
    ]
    return str(inspect.Signature(parameters))


def text(thing: Any) -> str:
    """Turns a NumPy-style parameter section into a list, and a section on the result into a sentence."""
    doc = inspect.cleandoc(thing.__doc__ or "")
    if doc.startswith(f"{getattr(thing, '__name__', '')}("):  # made up by dataclass or namedtuple
        return ""
    doc, _, returns = doc.partition("Returns\n-------\n")
    head, _, parameters = doc.partition("Parameters\n----------\n")
    listed = re.sub(r"^(\S.*)\n    ", r"- `\1`: ", parameters, flags=re.MULTILINE).replace("\n    ", "\n  ")
    return head + listed + re.sub(r"^(\S.*)\n    ", r"Returns a `\1`. ", returns).replace("\n    ", "\n")


def entry(name: str, thing: Any) -> Iterator[str]:
    yield f"### {name}\n\n`{name}{signature(thing)}`\n\n{text(thing)}"
    owners = [base for base in getattr(thing, "__mro__", ()) if base.__module__.startswith("gaitlens.")]
    members = {key: value for base in reversed(owners) for key, value in vars(base).items() if key[0] != "_"}
    lines = [
        f"- `.{key}{signature(value) if inspect.isfunction(value) else ''}` {' '.join(text(value).split())}".rstrip()
        for key, value in members.items()
        if inspect.isfunction(value) or isinstance(value, property)
    ]
    yield "\n".join(lines)


def section(title: str, module: ModuleType) -> Iterator[str]:
    yield f"## {title}\n\n{text(module)}"
    public = {name: getattr(module, name) for name in module.__all__}
    for name, thing in public.items():
        shown_above = module is not gaitlens and name in gaitlens.__all__
        if (inspect.isfunction(thing) or inspect.isclass(thing)) and not shown_above:
            yield from entry(name, thing)
    for name, thing in public.items():
        if isinstance(thing, ModuleType):
            yield from section(f"{title}.{name}", thing)


if __name__ == "__main__":
    parts = ["# Python reference\n\nBuilt from the docstrings by `docs/build_api.py`.", *section("gaitlens", gaitlens)]
    sys.stdout.buffer.write(("\n\n".join(part.strip() for part in parts if part.strip()) + "\n").encode())
