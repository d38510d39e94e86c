"""Models on cohorts that had no part in them, by `gaitlens study` and then `gaitlens validate`.

GAITLENS_DATA is the folder of public recordings. Each study's and test's outputs stay in results/external.
"""

from __future__ import annotations

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd

import gaitlens as gl

GYROSCOPE = {"GYR ML": "x", "GYR AP": "y", "GYR SI": "z"}  # of the turning set, and fogstar's axis for each


def run(out: Path, *arguments: str | Path) -> Path:
    shutil.rmtree(out, ignore_errors=True)
    subprocess.run([sys.executable, "-m", "gaitlens", *arguments, "--out", out], check=True, capture_output=True)
    return out


def validate(home: Path, out: Path, *arguments: str | Path) -> None:
    metrics = json.loads((run(out, "validate", home / "model.safetensors", *arguments) / "metrics.json").read_text())
    accepted = metrics["applicability"]["accepted_share"]
    for task in metrics["tasks"].values():
        print(f"{out.name}: {accepted:.0%} accepted.", task["sentence"], *task["transfer"]["sentences"], flush=True)


def turning_to_fogstar(data: Path, folder: Path) -> None:
    home = run(folder / "turning", "study", "episodes", data / "turning", "--channels", ",".join(GYROSCOPE))
    for side in "LR":
        maps = [f"--map={channel}=ankle{side}_gyro_{axis}" for channel, axis in GYROSCOPE.items()]
        validate(home, folder / f"fogstar_{side}", data / "fogstar/table.csv", "--freezes-from", "fog", *maps)


def gaitpdb_studies(data: Path, folder: Path) -> None:
    """Each from the other two. Two walks are the same in a Ju control and a Ju patient, and stay together."""
    cohort, files = (
        gl.datasets.load_gaitpdb(data / "gaitpdb"),
        {own.stem: own for own in data.rglob("gaitpdb/**/*.txt")},
    )
    rows = [{"file": files[own.name], "subject": own.subject, **own.labels} for own in cohort.trials]
    table = pd.DataFrame(rows)[["file", "subject", "study", "severity"]].join(cohort.people, on="subject")
    for study in ("Ga", "Ju", "Si"):
        table[table["study"] != study].to_csv(others := folder / f"without_{study}.csv", index=False)
        table[table["study"] == study].to_csv(own := folder / f"{study}.csv", index=False)
        options = ["--label", "severity", "--no-paper-protocol", "--no-replication"]
        home = run(folder / f"without_{study}", "study", "force", others, *options)
        validate(home, folder / study, own)


if __name__ == "__main__":
    source, results = Path(os.environ["GAITLENS_DATA"]).resolve(), Path(__file__).with_name("results") / "external"
    results.mkdir(parents=True, exist_ok=True)
    gaitpdb_studies(source, results)
    turning_to_fogstar(source, results)
