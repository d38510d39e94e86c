"""Each default study on the public data, beside hand-made features and MiniRocket. Writes default_model.json.

GAITLENS_DATA is the folder of public recordings. Arguments are names from `studies`; by default all. Each runs as the
whole command, with the seeds 0 to 2, and its outputs stay in results/default_model.
"""

from __future__ import annotations

import json
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.metrics import roc_auc_score

SEEDS = (0, 1, 2)
PLACEMENTS = ("lower_back", "left_foot", "right_foot")
HALF_RATE = "S001H_2_left_foot.csv"  # recorded at 51 Hz, where the table says 104


def stroke_table(data: Path, placement: str, folder: Path) -> Path:
    table = pd.read_csv(data / "stroke/table.csv")
    table = table[(table["placement"] == placement) & ~table["file"].str.endswith(HALF_RATE)]
    table.assign(file=[data / "stroke" / name for name in table["file"]]).to_csv(
        folder / f"{placement}.csv", index=False
    )
    return folder / f"{placement}.csv"


def studies(data: Path, folder: Path) -> dict[str, list[str | Path]]:
    """By name, the arguments of `gaitlens study`."""
    return {
        "gaitpdb": ["force", data / "gaitpdb"],
        "gaitpdb_group": ["force", data / "gaitpdb", "--label", "group"],
        "clinic": ["windows", data / "clinic/table.csv", "--label", "group"],
        **{place: ["windows", stroke_table(data, place, folder), "--label", "group"] for place in PLACEMENTS},
        "koa": ["skeleton", data / "koa-pd-nm"],
        "remap": ["skeleton", data / "remap"],
        "angles": ["cycles", data / "angles"],
    }


def kept_out_of_design(data: Path) -> set[str]:
    """Every third person of each of clinic's pathologies. No choice in the default model was made on them."""
    pathologies = pd.read_csv(data / "clinic/table.csv").groupby("subject")["pathology"].first()
    rng = np.random.default_rng(2026)
    return {person for _, own in pathologies.groupby(pathologies) for person in rng.permutation(own.index)[::3]}


def mean_aucs(out: Path, people: set[str]) -> dict[str, float]:
    """By model, from a study's predictions for these people alone."""
    network = pd.read_csv(out / "predictions.csv").assign(model="network")
    rows = pd.concat([network, pd.read_csv(out / "baselines.csv")]).query("protocol == 'by_subject'")
    aucs = {}
    for model, own in rows[rows["subject"].isin(people)].groupby("model"):
        means = own.filter(like="p_").groupby([own["subject"], own["label"]]).mean()
        labels = means.index.get_level_values("label")
        aucs[str(model)] = float(np.mean([roc_auc_score(labels == name[2:], means[name]) for name in means]))
    return aucs


def run(arguments: list[str | Path], seed: int, out: Path) -> dict[str, Any]:
    shutil.rmtree(out, ignore_errors=True)  # or the study would resume
    started = time.perf_counter()
    command = [sys.executable, "-m", "gaitlens", "study", *arguments, "--seed", str(seed), "--out", out]
    subprocess.run(command, check=True, capture_output=True)
    found: dict[str, Any] = {"seconds": round(time.perf_counter() - started)}
    metrics = json.loads((out / "metrics.json").read_text())
    for name, task in metrics["tasks"].items():
        found[name] = {
            "verdict": task["verdict"],
            "measure": task["measure"],
            "network": task["score"]["value"],
            **{model: own["score"]["value"] for model, own in task["comparisons"].items()},
            "shares": metrics["mixture"][name]["shares"],
            "findings": task["findings"],
            "gait_terms_r2": task["gait_terms"]["r2"],
            "agreement": task["replication"]["maps"],
        }
    return found


if __name__ == "__main__":
    data, folder = Path(os.environ["GAITLENS_DATA"]).resolve(), Path(__file__).with_name("results") / "default_model"
    folder.mkdir(parents=True, exist_ok=True)
    known, runs = studies(data, folder), dict[str, dict[str, Any]]()
    for name in sys.argv[1:] or known:
        for seed in SEEDS:
            key = f"{name}-{seed}"
            runs[key] = run(known[name], seed, folder / key)
            if name == "clinic":
                runs[key]["kept_out_of_design"] = mean_aucs(folder / key, kept_out_of_design(data))
            print(key, json.dumps(runs[key]), flush=True)
    folder.with_suffix(".json").write_text(json.dumps(runs, indent=1))
