"""Whether adapting helps on Daphnet. GAITLENS_DATA is the folder of public recordings.

Each freezer in turn is left out of a segmenter, which `gaitlens adapt` then tests on halves of their episodes.
"""

from __future__ import annotations

import os
import tempfile
from dataclasses import replace
from pathlib import Path

import pandas as pd

import gaitlens as gl
from gaitlens.datasets import Cohort


def before_and_after(cohort: Cohort, subject: str, folder: Path) -> pd.DataFrame:
    others = replace(cohort, trials=[trial for trial in cohort.trials if trial.subject != subject])
    own = replace(cohort, trials=[trial for trial in cohort.trials if trial.subject == subject])
    home = gl.studies.episodes_study(others, folds=2).save(folder / subject)
    found = gl.studies.adapt_model(home / "model.safetensors", own).metrics
    scores = pd.DataFrame({stage: found[stage] for stage in ("before", "after")}).T
    error = scores["percent_time_frozen_estimated"] - scores["percent_time_frozen_rated"]
    return scores[["f1"]].assign(error_in_percent_time_frozen=error.abs())


if __name__ == "__main__":
    daphnet = gl.datasets.load_daphnet(Path(os.environ["GAITLENS_DATA"]) / "daphnet")
    freezers = sorted({trial.subject for trial in daphnet.trials if trial.frozen is not None and trial.frozen.any()})
    with tempfile.TemporaryDirectory() as outputs:
        tables = pd.concat({subject: before_and_after(daphnet, subject, Path(outputs)) for subject in freezers})
    print(tables, tables.groupby(level=1, sort=False).mean(), sep="\n")
