"""The time and memory that the README's C++ example takes to compile at -O2, header-only and for gaitlens::compiled."""

from __future__ import annotations

import os
import re
import subprocess
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).parents[1]
WAYS = {"header-only": [], "gaitlens::compiled": ["-DGAITLENS_COMPILED", "-DGAITLENS_PRECOMPILED_KERNELS"]}


def main() -> None:
    eigen = subprocess.run(["pkg-config", "--cflags", "eigen3"], capture_output=True, text=True, check=True).stdout
    (example,) = re.findall(r"```cpp\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "example.cpp").write_text(example)
        for way, flags in WAYS.items():
            command = [os.environ.get("CXX", "c++"), "-std=c++20", "-O2", f"-I{ROOT / 'include'}", *eigen.split()]
            started = time.perf_counter()
            compiler = subprocess.Popen([*command, *flags, "-c", "example.cpp"], cwd=folder)
            _, status, usage = os.wait4(compiler.pid, 0)
            if status:
                raise SystemExit(f"the example does not compile {way}")
            print(f"{way}: {time.perf_counter() - started:.1f} s, {usage.ru_maxrss / 1024:.0f} MB")


if __name__ == "__main__":
    main()
