"""Kinds of labels, baselines, and the verdict."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.ndimage import gaussian_filter1d

from gaitlens import CycleClassifier, CycleRegressor, datasets, studies
from gaitlens.evaluation import splits
from gaitlens.evaluation.baselines import baseline_runs, confounders_of
from gaitlens.evaluation.examples import Task, labelled_examples
from gaitlens.evaluation.runner import evaluate
from gaitlens.evaluation.runs import NETWORK, Run
from gaitlens.evaluation.shuffling import owner_of, shuffled
from gaitlens.evaluation.verdict import judge
from gaitlens.studies.cycles.learners import CycleLearner
from predictions import binary_rows, class_rows, numeric_rows

BINARY = Task("group", "class", ("0", "1"), "0")


def examples_with(labels, name="label", stated=None, each=1, x=None):
    """`each` examples for every one of the labels, which are people's."""
    people = np.repeat([f"p{number:03d}" for number in range(len(labels))], each)
    index = pd.DataFrame({"subject": people, "group": people, "recording": people, "start_s": 0.0})
    index[f"label:{name}"] = np.repeat(labels, each)
    return labelled_examples("made up", np.zeros((len(index), 1)) if x is None else x, index, [name], stated)


@pytest.mark.parametrize(
    ("name", "labels", "stated", "kind", "classes", "reference"),
    [
        ("score", [str(value) for value in range(5, 61, 2)], None, "numeric", (), None),
        ("x", [5, 12, 17, 23, 31, 44, 52, 60], None, "numeric", (), None),
        ("moca", list(range(21, 31)) * 3, None, "numeric", (), None),
        ("x", ["PD", "healthy control"] * 2, None, "class", ("PD", "healthy control"), "healthy control"),
        ("x", ["FOG", "nFOG"] * 2, None, "class", ("FOG", "nFOG"), "nFOG"),
        ("x", ["freezer", "non-freezers"] * 2, None, "class", ("freezer", "non-freezers"), "non-freezers"),
        ("x", list("ABC") * 2, None, "class", ("A", "B", "C"), None),
        ("x", [1, 2, 3, 4] * 3, None, "class", ("1", "2", "3", "4"), None),
        ("x", [101, 205, 310] * 4, None, "class", ("101", "205", "310"), None),
        ("x", [0, 2.0, 2.5, 3] * 3, None, "ordered", ("0", "2", "2.5", "3"), "0"),
        ("Hoehn Yahr", [1, 2, 3] * 3, None, "ordered", ("1", "2", "3"), None),
        ("x", [1, 2, 10] * 3, "ordered", "ordered", ("1", "2", "10"), None),
        ("x", [1, 2, 3] * 3, "numeric", "numeric", (), None),
        ("stage", [1, 2, 3] * 3, {"Stage": "class"}, "class", ("1", "2", "3"), None),
        ("x", ["bad", "mild", "None"] * 2, ["none", "mild", "bad"], "ordered", ("None", "mild", "bad"), "None"),
        ("x", ["faller", "non-faller"] * 2, None, "class", ("faller", "non-faller"), "non-faller"),
    ],
)
def test_the_kind_of_a_label_is_guessed_or_stated(name, labels, stated, kind, classes, reference):
    task = examples_with(labels, name, stated).tasks[0]
    assert (task.kind, task.classes, task.reference) == (kind, classes, reference)


def test_one_mistyped_score_is_named_and_does_not_make_classes():
    with pytest.raises(ValueError, match="p030 has '3O'; correct it"):
        examples_with([*map(str, range(30)), "3O"])


def verdict_of(network_gap, baseline_gap, people=80):
    rng, labels = np.random.default_rng(0), np.arange(people) % 2
    network, other = (
        binary_rows(np.arange(people), labels, gap * labels + rng.normal(size=people))
        for gap in (network_gap, baseline_gap)
    )
    return judge(BINARY, network, {"features": other}, False)


@pytest.mark.parametrize(
    ("gaps", "verdict", "words"),
    [
        ((0, 3), "chance", "not clearly better than chance"),
        ((1.2, 4), "below_baselines", "worse than a simple baseline"),
        ((2, 2), "matches_baselines", "not clearly better than a simple baseline"),
        ((4, 1), "beats_baselines", "than every baseline"),
    ],
)
def test_each_verdict_and_its_sentence(gaps, verdict, words):
    found = verdict_of(*gaps)
    assert found.verdict == verdict and words in found.sentence and f"AUC {found.score['value']:.2f}" in found.sentence


@pytest.mark.parametrize("kind", ["class", "ordered"])
def test_a_class_of_one_person_does_not_sink_the_verdict(kind):
    labels = np.repeat([0, 1, 2], [10, 10, 1])
    chances = np.array([[0.8, 0.1, 0.1], [0.1, 0.8, 0.1], [0.3, 0.7, 0]])[labels]  # no one else has the last class
    assert (
        judge(Task("x", kind, ("0", "1", "2")), class_rows(np.arange(21), labels, chances), {}, False).verdict
        != "chance"
    )


def test_every_fold_can_learn_a_rare_second_task_and_a_rare_class():
    examples = examples_with(np.arange(20) % 2)
    index = examples.index.assign(
        content=examples.subjects, start=0, **{"label:rare": np.where(np.arange(20) < 2, "1", "0")}
    )
    both = replace(examples, index=index, tasks=(*examples.tasks, Task("rare", "class", ("0", "1"))))
    for seed in range(20):
        folds = [*splits.for_tasks(both, 5, seed), *splits.random_windows(index, index["label:rare"] == "0", seed)]
        assert all(fold.train.min() < 2 for fold in folds)


def test_covariates_are_each_recordings_own_and_never_the_label_by_another_name(tmp_path):
    rows = [(f"{n}.csv", n // 2, 1.2 - 0.5 * (n % 2), "FM"[n // 2 % 2], 60 + n // 2, "AB"[n // 4]) for n in range(8)]
    for name, *_, age, _ in rows:
        pd.DataFrame({"x": np.arange(10.0) * age + int(name[0])}).to_csv(tmp_path / name, index=False)
    pd.DataFrame(rows, columns=["file", "subject", "speed", "Gender", "Age (years)", "arm"]).to_csv(
        tmp_path / "table.csv", index=False
    )
    cohort = datasets.load_table(tmp_path / "table.csv", covariates=["arm"], sampling_rate_hz=10)
    found = confounders_of(cohort, labelled_examples("", *cohort.windows(10), ["gender"]))
    assert list(found) == ["speed alone", "age alone", "arm alone", "confounders"]
    assert found["speed alone"].ravel().tolist() == [1.2, 0.7] * 4


def test_a_flawless_model_of_six_peoples_changing_state_is_not_at_chance():
    labels = np.arange(300) % 2
    assert judge(BINARY, binary_rows(np.arange(300) // 50, labels, labels - 0.5), {}, False).verdict != "chance"


def test_always_giving_the_commonest_class_or_the_mean_is_chance():
    people = np.arange(60)
    assert judge(BINARY, binary_rows(people, (people > 5).astype(int), np.full(60, 3.0)), {}, False).verdict == "chance"
    score, labels = Task("score", "numeric"), np.random.default_rng(0).normal(30, 10, 60)
    mean = {"chance": numeric_rows(people, labels, np.full(60, 30.0))}
    assert judge(score, numeric_rows(people, labels, np.full(60, 30.5)), mean, False).verdict == "chance"
    assert judge(score, numeric_rows(people, labels, 0.7 * labels + 9), mean, False).verdict == "beats_baselines"


def test_without_an_effect_a_cross_validated_model_seldom_beats_chance():
    """The model is the difference of the class means, whose folds sway each other the most."""
    rng, people, labels = np.random.default_rng(0), np.arange(40), np.arange(40) % 2
    beaten = []
    for _ in range(400):
        x, logits = rng.normal(size=(40, 20)), np.zeros(40)
        for test in np.split(people, 5):
            train = np.setdiff1d(people, test)
            logits[test] = x[test] @ ((labels[train] - 0.5) @ x[train]) / 10
        beaten.append(judge(BINARY, binary_rows(people, labels, logits), {}, True).verdict != "chance")
    assert np.mean(beaten) <= 0.04


def cnn_verdict(examples, seed):
    task = examples.tasks[0]
    folds = splits.by_subject(examples.index, splits.strata(examples, task), 5, seed)
    learner = CycleLearner(CycleClassifier() if task.classes else CycleRegressor())
    network = Run(NETWORK, "network", examples, learner, folds, seed)
    evaluation = evaluate([network, *baseline_runs(network, {}, {})])
    return judge(task, evaluation.rows(task.name), {"chance": evaluation.rows(task.name, "chance")}, True).verdict


def test_labels_shuffled_by_person_are_at_chance_and_a_planted_effect_is_not():
    """Each person has curves of their own, which a network can recognise."""
    rng, labels = np.random.default_rng(0), np.arange(24) % 2
    own = gaussian_filter1d(rng.normal(size=(24, 32, 3)), 2, axis=1)
    own[:, 10:16, 1] += 2.5 * labels[:, None]
    x = np.repeat(own, 3, axis=0) + rng.normal(0, 0.1, (72, 32, 3))
    examples = examples_with(labels, each=3, x=x)
    assert cnn_verdict(examples, 0) != "chance"
    verdicts = [cnn_verdict(shuffled(examples, examples.tasks[0], seed), seed) for seed in range(20)]
    assert verdicts.count("chance") >= 18


def test_a_shuffle_moves_labels_at_the_level_they_belong_to():
    personal = examples_with(np.arange(12) % 2, each=8)
    task, turns = personal.tasks[0], np.arange(96)
    by_visit = replace(
        personal, index=personal.index.assign(recording=turns // 4, **{task.column: (turns // 4 % 2).astype(str)})
    )
    by_cycle = replace(personal, index=personal.index.assign(**{task.column: (turns % 2).astype(str)}))
    for examples, owner, unit in (
        (personal, "person", "subject"),
        (by_visit, "recording", "recording"),
        (by_cycle, "example", None),
    ):
        before, after = examples.index, shuffled(examples, task, 0).index
        assert owner_of(examples, task) == owner and (before[task.column] != after[task.column]).any()
        assert unit is None or after.groupby(unit)[task.column].nunique().max() == 1
        pools = [task.column] if owner == "person" else ["subject", task.column]
        assert before.groupby(pools).size().equals(after.groupby(pools).size())


def test_a_confounder_that_explains_the_label_is_found_and_the_label_is_none():
    people = [f"p{number}" for number in range(30)]
    trials = [
        datasets.Trial(name, name, np.full((10 + 5 * (n % 2) + n % 3, 1), n), {"sex": str(n % 2)})
        for n, name in enumerate(people)
    ]
    covariates = pd.DataFrame(
        {"age": np.where(np.arange(30) % 7, np.arange(30) // 2, np.nan), "sex": np.arange(30) % 2}, people
    )
    cohort = datasets.Cohort("made up", trials, ["x"], 10, people=covariates)
    examples = labelled_examples(cohort.name, *cohort.windows(10), ["sex"])
    network = Run(NETWORK, "network", examples, None, splits.by_subject(examples.index, examples.index["label:sex"]), 0)
    evaluation = evaluate(baseline_runs(network, confounders_of(cohort, examples), {}))
    rows = {name: evaluation.rows("sex", name) for name in evaluation.models("baseline")}
    areas = {
        name: found.score["value"]
        for name, found in judge(examples.tasks[0], rows["chance"], rows, False).comparisons.items()
    }
    assert list(areas) == ["chance", "clip_length", "age alone", "confounders"]
    assert areas["clip_length"] == 1 and areas["age alone"] < 0.6


def test_a_score_is_learnt_as_a_number_with_unloaded_windows_left_out(tmp_path, no_pictures):
    cohort = datasets.simulate_force(4, 20)
    for number, trial in enumerate(cohort.trials):
        trial.labels["total"] = str(5 + 15 * (number % 4) + number // 4)
    cohort.trials[0].signal[200:400] = 0
    result = studies.force_study(cohort, label="total", window_s=2, folds=2, paper_protocol=False)
    task, rows = result.metrics["tasks"]["total"], result.predictions
    assert (task["kind"], task["measure"]) == ("numeric", "rmse") and task["verdict"] != "chance"
    assert not rows.filter(like="p_").columns.size and len(rows) == 159
    errors = rows.groupby("subject")[["predicted", "label"]].mean().diff(axis=1)["label"]
    assert task["score"]["value"] == pytest.approx(np.sqrt(np.mean(errors**2)))
    assert "total is taken as a number" in repr(result) and "divided by body weight" in repr(result)
    assert "Windows without load, so left out: simulated01_01 at 2 s." in result.metrics["audit"]

    pd.DataFrame(cohort.trials[0].signal, columns=cohort.channels).to_csv(tmp_path / "walk.csv", index=False)
    applied = studies.explain_recordings(
        result.save(tmp_path) / "model.safetensors", [tmp_path / "walk.csv"], sampling_rate_hz=100
    )
    assert (
        applied.predictions["start_s"].tolist() == [0, *range(4, 20, 2)]
        and "carry no load" in applied.metrics["notes"][-1]
    )


def test_many_people_are_tested_in_folds_and_cycles_take_a_number(no_pictures):
    from gaitlens.cycles import CycleSet

    rng = np.random.default_rng(0)
    scores = np.repeat(rng.uniform(5, 60, 26), 2)
    curves = rng.normal(size=(52, 101, 2)) + scores[:, None, None] / 10 * [1, 0]
    table = pd.DataFrame({"subject": np.repeat(np.arange(26), 2), "total": scores})
    result = studies.cycles_study(CycleSet("made up", curves, table, ["total"], ["a", "b"]), trials=1, jobs=1)
    assert result.metrics["settings"]["protocol"] == "folds" and "tested in 5 folds" in repr(result)
    assert result.predictions["fold"].nunique() == 5 and result.metrics["tasks"]["total"]["verdict"] != "chance"
