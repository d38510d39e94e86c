"""MiniRocket against aeon and its definition, and the weights that every baseline gives to classes and people."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.metrics import roc_auc_score
from sklearn.svm import SVC

from gaitlens import _core, datasets
from gaitlens.evaluation.baselines import ForestAndLinear, Linear, Plain
from gaitlens.evaluation.examples import labelled_examples
from gaitlens.evaluation.minirocket import MiniRocket
from gaitlens.studies.cycles.learners import PaperSvc

AEON = np.load(Path(__file__).parents[2] / "references/aeon.npz")


def examples_of(x, people, labels):
    index = pd.DataFrame({"subject": people, "group": people, "recording": people, "start_s": 0.0, "label:y": labels})
    return labelled_examples("made up", np.asarray(x, dtype=np.float32), index, ["y"])


def test_minirockets_features_are_aeons():
    found = _core.MiniRocket(AEON["x"][:1], 10_000, 0).transform(AEON["x"][1:])[0]
    assert found.shape == AEON["features"].shape
    assert np.mean(np.abs(found - AEON["features"]) < 1e-3) > 0.995  # the rest have a frame on the bias itself


def test_minirocket_sums_up_to_nine_channels_and_refuses_other_shapes():
    x = np.random.default_rng(0).normal(size=(5, 40, 12)).astype(np.float32)
    rocket = _core.MiniRocket(x, 840, 0)
    louder = x[:1] * np.where(np.eye(12), 1000, 1)[:, None].astype(np.float32)
    reads = (rocket.transform(louder) != rocket.transform(x[:1])).sum(axis=0)
    assert np.isin(range(1, 9), reads).all() and reads.max() <= 9
    with pytest.raises(ValueError, match=r"fitted to \(examples, 40, 12\)"):
        rocket.transform(x[:, :30])


@pytest.mark.parametrize("is_number", [False, True])
def test_minirocket_finds_a_rhythm_in_unseen_people(is_number):
    rng, people = np.random.default_rng(0), np.repeat(np.arange(24), 3)
    pace = 1 + people / 24
    x = np.sin(pace[:, None] * np.arange(60) / 2 + rng.uniform(0, 7, (72, 1)))[..., None] + rng.normal(
        0, 0.3, (72, 60, 2)
    )
    examples = examples_of(x, people.astype(str), pace if is_number else pace >= 1.5)
    unseen, learner = people % 4 == 1, MiniRocket()
    output = learner.predict(learner.fit(examples.take(~unseen), None, 0), examples.x[unseen], examples.tasks)["y"]
    if is_number:
        assert np.abs(output[:, 0] - pace[unseen]).mean() < 0.06  # guessing the mean is off by 0.25
    else:
        assert roc_auc_score(pace[unseen] >= 1.5, output[:, 1]) > 0.95


def test_minirocket_scores_as_aeons_does_on_real_walks(data):
    cohort = datasets.load_table(data / "brands/table.csv")
    examples = labelled_examples(cohort.name, *cohort.windows(500), ["group"])
    task, learner, outputs = examples.tasks[0], MiniRocket(), np.zeros((len(examples), 3))
    for fold in range(4):
        unseen = examples.index["trial"].to_numpy() % 4 == fold
        outputs[unseen] = learner.answer(learner.fit(examples.take(~unseen), None, 0), examples.take(unseen))["group"]
    means = pd.DataFrame(outputs).groupby([examples.subjects, examples.labels(task)]).mean()
    areas = [roc_auc_score(means.index.get_level_values(1) == name, means[c]) for c, name in enumerate(task.classes)]
    assert np.mean(areas) == pytest.approx(AEON["brands_mean_auc"].mean(), abs=0.02)


@pytest.mark.parametrize(
    "learner",
    [Linear(), ForestAndLinear(), Plain(HistGradientBoostingClassifier(max_iter=20)), Plain(SVC()), PaperSvc()],
    ids=["linear", "forest", "boosted trees", "SVM", "linear SVC"],
)
def test_every_baseline_weighs_classes_and_people_equally(learner):
    """The feature is 1 for all three of class a, and for two of the ten of class b, who have most of the examples."""
    counts, values = [20] * 3 + [300] * 2 + [20] * 8, [1] * 5 + [-1] * 8
    people = np.repeat(np.arange(13), counts)
    examples = examples_of(np.repeat(values, counts)[:, None], people.astype(str), np.where(people < 3, "a", "b"))
    if isinstance(learner, PaperSvc):
        examples = replace(examples, x=examples.x[:, None])
    output = learner.predict(learner.fit(examples, None, 0), examples.x[[0, -1]], examples.tasks)["y"]
    assert output.argmax(axis=1).tolist() == [0, 1]
