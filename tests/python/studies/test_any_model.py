"""`gaitlens.evaluate`, with the models that a user would bring."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.base import BaseEstimator, clone
from sklearn.calibration import CalibratedClassifierCV
from sklearn.ensemble import RandomForestClassifier, StackingClassifier
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import GridSearchCV, StratifiedGroupKFold
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from sklearn.svm import SVC, LinearSVC

import gaitlens as gl
import released
from gaitlens import nn
from gaitlens.datasets import Cohort, Trial

pytestmark = pytest.mark.usefixtures("no_pictures")
REFERENCES = Path(__file__).parents[2] / "references"


def tremor_cohort(people=20):
    """Patients' wrists shake at 5 Hz. Each person's ankle has an offset of its own, which means nothing."""
    rng = np.random.default_rng(0)
    time_s = np.arange(400) / 25
    trials = []
    for person in range(people):
        tremor = rng.uniform(1, 2) * (person % 2)
        signal = np.sin(2 * np.pi * rng.uniform(0.8, 1.1) * time_s)[:, None] + 0.3 * rng.normal(size=(400, 3))
        signal[:, 1] += tremor * np.sin(2 * np.pi * 5 * time_s)
        signal[:, 2] += 3 * rng.normal()
        labels = {"group": "patient" if tremor else "control", "tremor": tremor, "coin": "ab"[person // 2 % 2]}
        trials.append(Trial(f"walk{person}", f"P{person:02d}", signal, labels))
    return Cohort("simulated tremor", trials, ["back", "wrist", "ankle"], 25.0, simulated=True)


def spreads(windows):
    return np.log(windows.std(axis=1) + 0.1).reshape(len(windows), -1)


def on_spreads(estimator):
    return make_pipeline(FunctionTransformer(spreads), StandardScaler(), estimator)


def small_network(outputs, channels=2):
    layers = [nn.Conv1D(8, 5), nn.ReLU(), nn.GlobalAvgPool(), nn.Dense(outputs)]
    return nn.sequential((50, channels), layers)


def evaluated(model, label="group", **options):
    cohort = tremor_cohort()
    if isinstance(model, nn.Network):  # with ten people, one so small would learn the ankles' offsets
        cohort = cohort.with_channels(["back", "wrist"])
    return gl.evaluate(cohort, model, label, **({"window_s": 2, "folds": 2} | options))


def score(result, measure, level="person", model="network"):
    rows = result.scores.query("model == @model and level == @level and measure == @measure")
    return rows["value"].item()


def test_a_pipeline_gets_a_verdict_tidy_tables_and_a_map_of_the_channel_that_it_needs(tmp_path):
    pipeline = on_spreads(LogisticRegression())
    result = evaluated(pipeline)
    assert result.verdict in ("matches_baselines", "beats_baselines") and not hasattr(pipeline[-1], "coef_")
    assert {"network", "chance", "features"} <= set(result.scores["model"])
    assert not result.scores.duplicated(["task", "model", "protocol", "level", "measure"]).any()
    rows = result.predictions
    assert len(rows) == 20 * 8 and rows.groupby("subject")["fold"].nunique().eq(1).all()
    assert score(result, "auc", "example") == pytest.approx(roc_auc_score(rows["label"], rows["p_patient"]))

    loss = result.tables["relevance"].set_index(["part", "channel"])
    assert set(loss["loss"].nlargest(2).index) == {("whole channel", "wrist"), ("from 3 to 8 Hz", "wrist")}
    assert loss["loss"].max() > 0.3 and loss["shuffled_loss"].max() < loss["loss"].max() / 3
    assert "clearly worse without wrist" in result.report.html()

    folder = result.save(tmp_path)
    assert json.loads((folder / "metrics.json").read_text())["tasks"]["group"]["verdict"] == result.verdict
    assert {"report.html", "predictions.csv", "baselines.csv"} <= {path.name for path in folder.iterdir()}
    assert not (folder / "model.safetensors").exists()


def test_a_model_that_only_recognises_people_is_at_chance():
    nearest = make_pipeline(FunctionTransformer(lambda x: x.mean(axis=1)), KNeighborsClassifier(1))
    x, index = tremor_cohort().windows(50)
    assert clone(nearest).fit(x[::2], index["label:coin"][::2]).score(x[1::2], index["label:coin"][1::2]) > 0.8
    result = evaluated(nearest, "coin")
    assert result.verdict == "chance" and "these maps say nothing about coin" in result.report.html()


class Threshold(BaseEstimator):
    """It has no probabilities, and it overwrites its input."""

    def fit(self, X, y):
        self.limit_ = X[:, :, 1].std(axis=1).mean()
        X[:] = 0
        return self

    def predict(self, X):
        return np.where(X[:, :, 1].std(axis=1) > self.limit_, "patient", "control")


@pytest.mark.parametrize(
    "model",
    [
        Threshold(),
        on_spreads(LinearSVC()),
        GridSearchCV(on_spreads(LogisticRegression()), {"logisticregression__C": [1, 10]}, cv=StratifiedGroupKFold(2)),
        on_spreads(GridSearchCV(LogisticRegression(), {"C": [1, 10]}, cv=StratifiedGroupKFold(2))),
        CalibratedClassifierCV(on_spreads(LinearSVC()), cv=StratifiedGroupKFold(2)),
        StackingClassifier([("only", on_spreads(LogisticRegression()))]),
    ],
    ids=["labels only", "margins", "search by person", "search within", "calibrated by person", "stack"],
)
def test_any_way_of_answering_is_scored(model):
    assert score(evaluated(model), "auc") > 0.9


def relabelled(name, label_of):
    cohort = tremor_cohort()
    return replace(cohort, trials=[replace(trial, labels={name: label_of(trial.labels)}) for trial in cohort.trials])


def test_classes_that_are_whole_numbers_reach_the_model_as_such():
    cohort = relabelled("ill", lambda labels: int(labels["group"] == "patient"))
    search = GridSearchCV(on_spreads(LogisticRegression()), {"logisticregression__C": [1]}, scoring="f1", cv=2)
    result = gl.evaluate(cohort, search, window_s=2, folds=2)
    assert result.estimator.best_score_ > 0.9 and result.estimator.classes_.tolist() == [0, 1]
    with pytest.raises(ValueError, match="answers 'control', but the classes of ill are 0, 1"):
        gl.evaluate(cohort, Threshold(), window_s=2, folds=2)


def test_margins_between_pairs_of_classes_are_not_taken_for_those_of_classes():
    cohort = relabelled("size", lambda labels: "none" if not labels["tremor"] else "ab"[labels["tremor"] > 1.5])
    by_pair, by_class = (
        gl.evaluate(cohort, on_spreads(SVC(decision_function_shape=shape)), window_s=2, folds=2).predictions
        for shape in ("ovo", "ovr")
    )
    pd.testing.assert_frame_equal(by_pair, by_class)


def test_a_part_that_stays_fitted_is_refused():
    x, index = tremor_cohort().windows(50)
    frozen = FrozenEstimator(on_spreads(KNeighborsClassifier(1)).fit(x, index["label:coin"]))
    for model in (frozen, CalibratedClassifierCV(frozen)):
        with pytest.raises(ValueError, match="is a FrozenEstimator, which keeps what it has learnt"):
            evaluated(model, "coin")


def test_an_estimator_of_tables_gets_rows_and_the_report_says_so():
    result = evaluated(RandomForestClassifier(10))
    assert result.estimator.n_features_in_ == 50 * 3 and "each window as one row" in result.report.html()


def test_the_seed_reaches_a_model_at_any_depth_and_workers_change_nothing():
    forest = on_spreads(RandomForestClassifier(3))
    alone, shared = (evaluated(forest, "coin", jobs=jobs).predictions for jobs in (1, 2))
    pd.testing.assert_frame_equal(alone, shared)


@pytest.mark.parametrize("model", [on_spreads(LinearRegression()), small_network(1)], ids=["pipeline", "network"])
def test_a_number_is_estimated_in_its_own_units(model):
    options = {"training": {"epochs": 60, "batch_size": 16}} if isinstance(model, nn.Network) else {}
    result = evaluated(model, "tremor", label_kind="numeric", **options)
    assert score(result, "rmse") < score(result, "rmse", model="chance") / 2 and result.verdict != "chance"


@pytest.mark.parametrize("outputs", [1, 2])
def test_a_network_is_trained_afresh_explained_by_relevance_and_saved(outputs, tmp_path):
    network = small_network(outputs)
    before = {name: values.copy() for name, values in network.parameters().items()}
    result = evaluated(network, window_s=None, training={"epochs": 40, "batch_size": 16})
    assert score(result, "auc") > 0.95 and "By occlusion" not in result.report.html()
    assert "For group, the model" in result.report.html().split("Unseen recordings, closely")[-1]
    assert all(np.array_equal(values, before[name]) for name, values in network.parameters().items())

    model = gl.load(result.save(tmp_path) / "model.safetensors")
    x, index = tremor_cohort().with_channels(model.channels).windows(50)
    is_patient = (index["label:group"] == "patient").to_numpy()
    assert roc_auc_score(is_patient, np.diff(model.network.forward(model.condition(x))).ravel()) > 0.95
    assert model.card.verdicts == {"group": result.verdict}


def test_what_a_network_has_learnt_before_is_not_used():
    x, index = tremor_cohort().with_channels(["back", "wrist"]).windows(50)
    trained = small_network(2)
    nn.train(trained, x, (index["label:group"] == "patient").to_numpy(dtype=int), epochs=5, progress=False)
    fresh, taught = (
        evaluated(network, training={"epochs": 1, "progress": False}) for network in (small_network(2), trained)
    )
    pd.testing.assert_frame_equal(fresh.predictions, taught.predictions)


def test_a_network_imported_with_its_channels_first_is_evaluated():
    network = gl.from_onnx(REFERENCES / "torch-graph-script.onnx")  # it takes 3 coordinates, 8 frames and 5 joints
    rng = np.random.default_rng(0)
    trials = [
        Trial(str(person), str(person), rng.normal(person % 3, size=(64, 5, 3)), {"kind": "abc"[person % 3]})
        for person in range(18)
    ]
    cohort = Cohort("simulated levels", trials, [f"joint{joint}" for joint in range(5)], 25.0, simulated=True)
    result = gl.evaluate(cohort, network, folds=2, training={"batch_size": 16})
    assert result.verdict != "chance"

    x, trained = cohort.windows(8)[0], result.estimator.model_.network
    imported = nn.Network(network.description(), parameters=trained.parameters())
    np.testing.assert_allclose(trained.forward(x), imported.forward(x.transpose(0, 3, 1, 2)), rtol=1e-5)


def test_a_window_classifier_is_evaluated_with_its_own_settings():
    result = evaluated(gl.WindowClassifier(members=1, epochs=10))
    assert score(result, "auc") > 0.95 and type(result.estimator) is gl.WindowClassifier
    assert result.estimator.members == 1 and result.estimator.model_.sampling_rate_hz == 25


def test_cycles_are_occluded_by_joint_and_phase():
    cycles = gl.datasets.simulate_cycles()
    every_tenth = FunctionTransformer(lambda x: (x - x.mean(axis=1, keepdims=True))[:, ::10].reshape(len(x), -1))
    result = gl.evaluate(cycles, make_pipeline(every_tenth, StandardScaler(), LogisticRegression()), folds=3)
    loss = result.tables["relevance"].query("part != 'whole channel'").set_index(["channel", "part"])["loss"]
    assert result.verdict != "chance" and loss.idxmax() == (cycles.joints[2], "60 to 80% of the cycle")


def test_a_network_on_cycles_gets_relevance_on_the_planted_joint():
    cycles = gl.datasets.simulate_cycles()
    layers = [nn.Conv1D(8, 9), nn.ReLU(), nn.MaxPool1D(8), nn.Flatten(), nn.Dense(2)]
    result = gl.evaluate(cycles, nn.sequential((101, 3), layers), folds=3, training={"epochs": 60, "batch_size": 16})
    maps = result.metrics["tasks"]["pre_freeze"]["relevance"]
    assert result.verdict != "chance" and maps["planted_concentration"] > 2 * maps["untrained"]["planted_concentration"]


def test_rated_freezes_are_a_label():
    cohort = gl.datasets.simulate_freezing(12, 120)
    result = gl.evaluate(cohort, on_spreads(RandomForestClassifier(10)), window_s=2)
    assert set(result.predictions["task"]) == {"frozen"} and score(result, "auc", "example") > 0.8
    assert not any("left out" in finding for finding in result.metrics["audit"])
    by_network = gl.evaluate(cohort, small_network(2, len(cohort.channels)), folds=3, training={"epochs": 40})
    assert score(by_network, "auc", "example") > 0.8
    trials = [replace(trial, signal=np.column_stack([trial.signal, trial.frozen])) for trial in cohort.trials]
    with pytest.raises(ValueError, match="'marks' merely restates the target"):
        gl.evaluate(replace(cohort, trials=trials, channels=[*cohort.channels, "marks"]), on_spreads(LinearSVC()))


@pytest.mark.parametrize(
    ("cohort", "model", "options", "task"),
    [
        (released.few_cycles, gl.CycleClassifier(filters=(4,), epochs=2), {}, "pre_freeze"),
        (lambda: gl.datasets.simulate_freezing(3, 100), gl.FreezeClassifier(members=1, draws=128), {}, "frozen"),
        (lambda: gl.datasets.simulate_freezing(3, 100), gl.FreezeSegmenter(members=1, draws=160), {}, "frozen"),
        (
            lambda: gl.datasets.simulate_tug(6),
            gl.SkeletonScorer("helen_hayes", width=4, blocks=1, hidden=(8,), epochs=1),
            {"label": "medication", "window_s": 2},
            "medication",
        ),
    ],
    ids=["cycles", "monitor", "segmenter", "skeleton"],
)
def test_our_other_estimators_get_the_examples_of_their_study(cohort, model, options, task):
    result = gl.evaluate(cohort(), model, folds=2, **options)
    assert type(result.estimator) is type(model) and not hasattr(model, "model_")
    assert task in set(result.predictions["task"]) and result.predictions["fold"].nunique() == 2
    assert {"network", "chance", "features"} <= set(result.scores["model"])


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (LogisticRegression, {}, "give an estimator with fit, predict and get_params"),
        (on_spreads(LogisticRegression()), {"label": None}, "labels are group, tremor, coin; choose"),
        (on_spreads(LogisticRegression()), {"label": "age"}, "'age'.*group"),
        (on_spreads(LogisticRegression()), {"training": {}}, "training is for an nn.Network"),
        (on_spreads(LogisticRegression()), {"label": "tremor"}, 'give a regressor, or label_kind="class"'),
        (small_network(2, channels=4), {}, r"takes examples shaped \(50, 4\), but the cohort's are \(50, 2\)"),
        (on_spreads(LinearRegression()), {}, "group is taken as two classes.*give a classifier"),
        (on_spreads(LinearSVC()), {"label": ["group", "coin"]}, "give the name of one label"),
        (small_network(3), {}, "needs 2 output"),
        (gl.CycleClassifier(), {}, "needs a CycleSet"),
        (gl.SkeletonScorer("helen_hayes"), {}, "takes recordings of joints"),
        (gl.FreezeSegmenter(), {}, "learns the rated freezes"),
    ],
)
def test_a_model_that_does_not_suit_is_refused_with_the_remedy(model, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        evaluated(model, **options)


def test_an_answer_that_is_not_finite_is_refused():
    class Broken(LinearRegression):
        def predict(self, X):
            return np.full(len(X), np.nan)

    with pytest.raises(ValueError, match=r"in fold 0.*not numbers"):
        evaluated(on_spreads(Broken()), "tremor")


def test_a_pipeline_beats_chance_on_real_walks_but_not_once_the_people_are_shuffled(data):
    cohort = gl.datasets.load_table(data / "brands" / "table.csv")
    pipeline = on_spreads(LogisticRegression(max_iter=1000))
    assert gl.evaluate(cohort, pipeline, "group").verdict != "chance"

    groups = np.random.default_rng(0).permutation([trial.labels["group"] for trial in cohort.trials])  # a walk each
    trials = [replace(trial, labels={"group": str(group)}) for trial, group in zip(cohort.trials, groups, strict=True)]
    assert gl.evaluate(replace(cohort, trials=trials), pipeline, "group").verdict == "chance"
