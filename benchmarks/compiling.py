"""The time and memory that the README's C++ example takes to compile at -O2, in each way and with release 0.1.0."""

from __future__ import annotations

import os
import re
import subprocess
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).parents[1]
RELEASE = "96c645a"
ROUNDS = 3


def released_headers(folder: str) -> Path | None:
    """None in a copy without the project's history."""
    archive = subprocess.run(["git", "archive", RELEASE, "include"], cwd=ROOT, capture_output=True, check=False)
    if archive.returncode:
        return None
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    return Path(folder, "include")


def seconds_and_mb(flags: list[str], folder: str) -> tuple[float, float]:
    command = [os.environ.get("CXX", "c++"), "-std=c++20", "-O2", *flags, "-c", "example.cpp"]
    started = time.perf_counter()
    _, status, usage = os.wait4(subprocess.Popen(command, cwd=folder).pid, 0)
    if status:
        raise SystemExit(f"the example does not compile with {' '.join(flags)}")
    return time.perf_counter() - started, usage.ru_maxrss / 1024


def main() -> None:
    eigen = subprocess.run(["pkg-config", "--cflags", "eigen3"], capture_output=True, text=True, check=True).stdout
    (example,) = re.findall(r"```cpp\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "example.cpp").write_text(example)
        ways = {
            "header-only": [f"-I{ROOT / 'include'}"],
            "header-only, making no code": [f"-I{ROOT / 'include'}", "-fsyntax-only"],
            "gaitlens::compiled": [f"-I{ROOT / 'include'}", "-DGAITLENS_COMPILED", "-DGAITLENS_PRECOMPILED_KERNELS"],
        }
        if released := released_headers(folder):
            ways["release 0.1.0"] = [f"-I{released}"]
        rounds = [[seconds_and_mb([*flags, *eigen.split()], folder) for flags in ways.values()] for _ in range(ROUNDS)]
    for way, turns in zip(ways, zip(*rounds, strict=True), strict=True):
        seconds, megabytes = sorted(turns)[ROUNDS // 2]
        print(f"{way}: {seconds:.1f} s, {megabytes:.0f} MB")


if __name__ == "__main__":
    main()
