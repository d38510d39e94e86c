"""The fold runner: its guard, workers, Dask, the GPU's one owner, and resuming."""

import contextlib
import json
import os
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest
from test_verdicts import examples_with

import released
from gaitlens import CycleClassifier, studies
from gaitlens.cli import main
from gaitlens.evaluation import runner, splits
from gaitlens.evaluation.baselines import Chance, beside
from gaitlens.evaluation.runs import NETWORK, Run
from gaitlens.studies.cycles.learners import CycleLearner


@pytest.fixture
def network():
    examples = examples_with(np.arange(8) % 2, each=2, x=np.random.default_rng(0).normal(size=(16, 8, 2)))
    folds = splits.by_subject(examples.index, examples.index["label:label"], 4)
    return Run(NETWORK, "network", examples, CycleLearner(CycleClassifier()), folds, 0)


@pytest.fixture
def fits(monkeypatch):
    """The seed of every fit of the cycle CNN. The first that is equal to `fits.stop_at` is interrupted."""
    fit = CycleClassifier.fit

    class Seeds(list):
        stop_at = None

    def counted(self, *arguments):
        if self.random_state == seeds.stop_at:
            seeds.stop_at = None
            raise KeyboardInterrupt
        seeds.append(self.random_state)
        return fit(self, *arguments)

    seeds = Seeds()
    monkeypatch.setattr(CycleClassifier, "fit", counted)
    return seeds


def test_a_fold_that_shares_a_person_is_refused_before_any_training(network, fits):
    leaky = splits.Fold(9, np.arange(1, 16), np.array([0]))
    with pytest.raises(RuntimeError, match="train and test on p000"):
        runner.evaluate([replace(network, folds=[*network.folds, leaky])])
    assert not fits


def test_an_interrupted_run_resumes_and_other_data_or_settings_do_not(network, fits, tmp_path):
    expected = runner.evaluate([network]).rows("label")
    fits.clear()
    fits.stop_at = 2
    with pytest.raises(KeyboardInterrupt):
        runner.evaluate([network], checkpoints=tmp_path)
    pd.testing.assert_frame_equal(runner.evaluate([network], checkpoints=tmp_path).rows("label"), expected)
    assert fits == [0, 1, 2, 3]

    examples = network.examples
    flipped = examples.index.assign(**{"label:label": examples.index["label:label"].to_numpy()[::-1]})
    for change in (
        {"seed": 1},
        {"learner": CycleLearner(CycleClassifier(scaling="cycle"))},
        {"examples": replace(examples, x=2 * examples.x)},
        {"examples": replace(examples, index=flipped)},
    ):
        fits.clear()
        runner.evaluate([replace(network, **change)], checkpoints=tmp_path)
        assert len(fits) == 4


def test_a_damaged_checkpoint_file_costs_only_time(network, tmp_path):
    (tmp_path / "checkpoints.sqlite").write_bytes(b"not a database" * 20)
    with pytest.warns(UserWarning, match="checkpoints.sqlite cannot be used"):
        assert len(runner.evaluate([network], checkpoints=tmp_path).rows("label")) == 16


@dataclass(frozen=True)
class WhoFits(Chance):
    """Gives its process's number as the first class's output."""

    def predict(self, model, x, tasks):
        return {tasks[0].name: np.tile([os.getpid(), 0.0], (len(x), 1))}


class WhoFitsNetworks(WhoFits):
    is_network = True


def test_one_process_owns_the_gpu_while_baselines_go_to_workers(network, monkeypatch):
    """There is no GPU here, so only the choice of process is real."""
    import joblib

    monkeypatch.setattr(runner, "current_device", lambda: "cuda")
    monkeypatch.setattr(runner, "device", lambda _: contextlib.nullcontext())
    runs = [replace(network, learner=WhoFitsNetworks()), beside(network, "other", WhoFits(), network.examples.x)]
    with joblib.parallel_config(backend="multiprocessing"):
        evaluation = runner.evaluate(runs, jobs=2)
    assert set(evaluation.rows("label")["p_0"]) == {os.getpid()} and os.getpid() not in set(
        evaluation.rows("label", "other")["p_0"]
    )


def test_a_study_is_the_same_alone_in_workers_on_dask_and_resumed(tmp_path, capsys, no_pictures):
    from distributed import LocalCluster

    cycles = released.few_cycles()
    np.savez(
        tmp_path / "cycles.npz",
        curves=cycles.curves,
        labels=cycles.table["pre_freeze"].to_numpy(dtype=str),
        subjects=cycles.table["subject"].to_numpy(dtype=str),
    )

    def outputs(out, *options):
        assert (
            main(
                [
                    "study",
                    "cycles",
                    str(tmp_path / "cycles.npz"),
                    "--folds",
                    "2",
                    "--trials",
                    "1",
                    "--out",
                    str(tmp_path / out),
                    *options,
                ]
            )
            == 0
        )
        tables = [(tmp_path / out / f"{name}.csv").read_text() for name in ("predictions", "baselines", "relevance")]
        return tables, json.loads((tmp_path / out / "metrics.json").read_text())

    expected = outputs("alone", "--jobs", "1")
    assert outputs("workers", "--jobs", "2") == expected
    with LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster:
        assert outputs("dask", "--dask", cluster.scheduler_address) == expected
        assert cluster.scheduler.n_tasks >= 11
    assert "resuming" not in capsys.readouterr().err
    assert outputs("dask", "--jobs", "1") == expected and "resuming: 16 of 16 fits" in capsys.readouterr().err


def test_jobs_must_be_a_count():
    with pytest.raises(ValueError, match="jobs is 0"):
        studies.cycles_study(released.few_cycles(), jobs=0)
