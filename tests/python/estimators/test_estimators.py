import inspect
import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import safetensors.numpy
from gaitlens.skeletons import Skeleton
from sklearn.base import clone, is_classifier
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GroupKFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import gaitlens as gl
from gaitlens import _core, datasets, nn
from slow import assert_close

CHAIN = Skeleton(("hip", "l_knee", "r_knee"), (("hip", "l_knee"), ("hip", "r_knee")))
SMALL = {"width": 8, "blocks": 2, "hidden": (16,), "learning_rate": 1e-2}
CASES = {
    "robust": (gl.ForceClassifier(members=3, epochs=15), (40, 4)),
    **{
        name: (gl.ForceClassifier(name, epochs=25, batch_size=16), (40, 4))
        for name in ("single", "parallel", "quadruplet", "lstm")
    },
    "cycles": (gl.CycleClassifier(epochs=15), (101, 3)),
    "skeleton": (gl.SkeletonScorer(CHAIN, epochs=8, **SMALL), (16, 3, 2)),
}


def separable(shape, count=90):
    y = np.array([0, 2.5])[np.arange(count) % 2]
    x = np.random.default_rng(0).normal(size=(count, *shape))
    x[y > 0, :, 1] += 1.5
    return x, y, np.arange(count) // 6


@pytest.mark.parametrize("name", CASES)
def test_each_estimator_learns_and_survives_cloning_pickling_and_saving(name, tmp_path):
    template, shape = CASES[name]
    x, y, groups = separable(shape)
    with pytest.raises(NotFittedError):
        template.predict(x)
    fitted = clone(template).set_params(random_state=0).fit(x[:60], y[:60], groups=groups[:60])
    assert fitted.score(x[60:], y[60:]) > 0.85 and fitted.classes_.tolist() == [0, 2.5]
    fitted.save(tmp_path / "model")
    for again in (gl.load(tmp_path / "model"), pickle.loads(pickle.dumps(fitted))):
        assert type(again) is type(fitted) and again.get_params() == fitted.get_params()
        np.testing.assert_array_equal(again.predict_proba(x), fitted.predict_proba(x))
    # Noise gets relevance too, but as much in one class as in the other.
    by_channel = gl.explain(fitted, x, target=2.5, versus=0.0).relevance.reshape(90, *shape[:2], -1).sum(axis=(1, 3))
    contrast = by_channel[y > 0].mean(axis=0) - by_channel[y == 0].mean(axis=0)
    assert contrast[1] > 2 * np.abs(np.delete(contrast, 1)).max()
    assert name == "lstm" or gl.explain(fitted, 3 * x[:4], "deep_taylor_bounded").relevance.any()


@pytest.mark.parametrize("name", ["single", "cycles", "skeleton"])
def test_a_column_of_labels_is_scored_like_a_row(name):
    template, shape = CASES[name]
    x, y, _ = separable(shape, 40)
    fitted = clone(template).set_params(random_state=0).fit(x, y[:, None])
    perfect = fitted.predict(x)
    assert len(set(perfect)) == 2
    for labels in (perfect, perfect[:, None], pd.DataFrame({"stage": perfect}), [f"{label:g}" for label in perfect]):
        assert fitted.score(x, labels) == 1
    with pytest.raises(ValueError, match="label for each of the 40"):
        fitted.score(x, perfect[:1])


@pytest.mark.parametrize(
    ("template", "shape"),
    [
        (gl.ForceRegressor(members=2, epochs=30), (40, 4)),
        (gl.ForceRegressor("single", epochs=25, batch_size=16), (40, 4)),
        (gl.CycleRegressor(epochs=15), (101, 3)),
    ],
)
def test_regressors_learn_in_the_labels_own_unit_and_survive_saving(template, shape, tmp_path):
    rng = np.random.default_rng(0)
    y = rng.uniform(105, 160, 120)
    x = rng.normal(size=(120, *shape))
    x[:, :, 1] += (y[:, None] - 130) / 8
    fitted = clone(template).set_params(random_state=0).fit(x[:90], y[:90], groups=np.arange(90) // 3)
    assert fitted.score(x[90:], y[90:]) > 0.7
    fitted.save(tmp_path / "model")
    np.testing.assert_array_equal(gl.load(tmp_path / "model").predict(x), fitted.predict(x))
    assert_close(gl.explain(fitted, x[:3]).score, fitted.predict(x[:3]), 1e-5)
    with pytest.raises(ValueError, match="example 1 is 'high'"):
        template.fit(x[:2], [1, "high"])


@pytest.mark.parametrize(
    ("classes", "ordered", "stages", "controls"),
    [
        ([1, 2, 3, 4], None, [], None),
        ([1, 2, 3], True, [1, 2, 3], None),
        ([0, 2, 2.5], None, [2, 2.5], 0),
        ([0, 2, 2.5], False, [], None),
        (["bad", "mild", "worst"], ["mild", "bad", "worst"], ["mild", "bad", "worst"], None),
    ],
)
def test_only_ordered_classes_train_as_stages(classes, ordered, stages, controls, monkeypatch):
    """tests/cpp/test_models.cpp checks what stages lend to their neighbours."""
    recipes, train = [], _core.train_on_windows
    monkeypatch.setattr(_core, "train_on_windows", lambda *given: recipes.append(given[4]) or train(*given))
    gl.ForceClassifier(members=1, epochs=1, ordered=ordered).fit(np.ones((len(classes), 8, 2)), classes)
    assert [classes[position] for position in recipes[0]["stages"]] == stages
    assert recipes[0]["controls"] == controls


def test_one_unloaded_window_does_not_change_the_conditioning(force_windows):
    x, y, subjects = force_windows
    with pytest.warns(UserWarning, match="1 window.* without load .* example 0"):
        model = gl.ForceClassifier(members=1, epochs=1).fit(x * (np.arange(len(x)) > 0)[:, None, None], y, subjects)
    assert model.model_.conditioning[0]["op"] == "divide_by_mean"


@pytest.mark.parametrize(
    "kind", [gl.WindowClassifier, gl.CycleClassifier, gl.FreezeClassifier, gl.FreezeSegmenter, gl.SkeletonScorer]
)
def test_every_parameter_is_documented(kind):
    assert [name for name in inspect.signature(kind).parameters if name not in kind.__doc__] == []


def test_pipelines_and_worker_processes_give_the_same_scores():
    x, y, groups = separable((32, 3))
    pipeline = make_pipeline(FunctionTransformer(np.negative), gl.ForceClassifier("single", epochs=3, random_state=0))
    assert is_classifier(pipeline)
    alone, in_workers = (
        cross_val_score(pipeline, x, y > 0, groups=groups, cv=GroupKFold(2), scoring="neg_log_loss", n_jobs=jobs)
        for jobs in (1, 2)
    )
    np.testing.assert_array_equal(alone, in_workers)


def test_scaling_is_fitted_on_training_people_only():
    x, y, groups = separable((32, 3))
    x += 100 * groups[:, None, None]
    centre = gl.ForceClassifier("single", epochs=1).fit(x, y).model_.conditioning[0]["attributes"]["centre"]
    assert_close(centre, x.mean(axis=(0, 1)), 1e-6)
    stopped = (
        gl.ForceClassifier("single", epochs=1, patience=1, random_state=0)
        .fit(x, y, groups)
        .model_.conditioning[0]["attributes"]["centre"]
    )
    assert (
        stopped[0] * 12 / 100 == pytest.approx(round(stopped[0] * 12 / 100), abs=0.02) and stopped != centre
    )  # the mean of 12 whole people


def test_the_robust_model_ignores_body_weight_and_scores_people(force_windows):
    x, y, subjects = force_windows
    model = gl.ForceClassifier(members=3, epochs=10, random_state=0).fit(x, y, subjects)
    assert_close(model.predict_proba(1.7 * x), model.predict_proba(x), 1e-4)
    people = model.predict_people(x, subjects)
    assert people.shape == (12, 4) and "calibration" in model.model_.details
    assert_close(people.sum(axis=1), np.ones(12))
    assert [entry["op"] for entry in gl.ForceClassifier(members=1, epochs=1).fit(x - 300, y).model_.conditioning] == [
        "scale"
    ]


def test_five_classes_of_floor_mat_input():
    x, index = datasets.simulate_floor_mat(people=6, passes=5).windows(100)
    seen = (index["subject"] != "simulated06").to_numpy()
    model = gl.ForceClassifier("single", epochs=15, batch_size=16, random_state=0).fit(
        x[seen], index["label:manner"][seen]
    )
    assert x.shape[1:] == (100, 116) and model.score(x[~seen], index["label:manner"][~seen]) > 0.4


def test_scaling_each_cycle_erases_range_of_motion():
    x, y, _ = separable((101, 3))
    for scaling, erased in (("cycle", True), ("joint", False)):
        model = gl.CycleClassifier(scaling=scaling, epochs=1).fit(x, y).model_
        assert np.allclose(model.condition(x / 2), model.condition(x), atol=1e-6) == erased
        assert_close([model.condition(x).min(), model.condition(x).max()], [-1, 1], 1e-6)


def test_shape_scaling_shrinks_posture_and_keeps_range_of_motion():
    x, y, _ = separable((101, 3))
    shrunk = x - 0.7 * x.mean(axis=1, keepdims=True)
    low, high = shrunk.min(axis=(0, 1)), shrunk.max(axis=(0, 1))
    model = gl.CycleClassifier(scaling="shape", epochs=1).fit(x, y).model_
    assert_close(model.condition(x), 2 * (shrunk - low) / (high - low) - 1, 1e-5)


@pytest.mark.parametrize("architecture", ["TCN", "GCN", "AGCN", "AT+AGCN", "AT+AGCN+GMM"])
def test_several_tasks_with_missing_labels_markers_and_frames(architecture):
    x, y, _ = separable((16, 3, 2), 200)
    total = 40 + 8 * y + np.random.default_rng(1).normal(size=200)
    x[::7, 3:6, 2] = np.nan
    labels = {
        "state": [None if i % 5 == 0 else "OFF" if value else "ON" for i, value in enumerate(y)],
        "total": np.where(np.arange(200) % 3, total, np.nan),
    }
    scorer = gl.SkeletonScorer(CHAIN, architecture, epochs=8, random_state=0, **SMALL).fit(
        [clip[: 16 - i % 4] for i, clip in enumerate(x)], labels
    )
    predicted = scorer.predict(x)
    assert isinstance(predicted, pd.DataFrame) and np.mean((predicted["state"] == "OFF") == (y > 0)) > 0.9
    assert np.sqrt(np.mean((predicted["total"] - total) ** 2)) < 4
    low, high = scorer.predict_interval(x).T
    assert np.mean((low < total) & (total < high)) > 0.75 and np.mean(high - low) < 15
    assert_close(gl.explain(scorer, x[:3], output="total").score, predicted["total"][:3], 1e-5)


@pytest.mark.parametrize(
    ("x", "y", "message"),
    [
        (np.zeros((4, 32)), [0, 1, 0, 1], r"\(examples, frames, channels\)"),
        (np.zeros((0, 32, 2)), [], "not be empty"),
        (np.zeros((4, 32, 2)), ["a"] * 4, "single class, 'a'"),
        (np.zeros((4, 32, 2)), [0, 1], "one label for each of the 4"),
        (np.zeros((4, 32, 2)), [0, 1, np.nan, 1], "example 2 is missing"),
        (np.where(np.arange(256).reshape(4, 32, 2) == 201, np.inf, 0), [0, 1, 0, 1], "example 3, frame 4, channel 1"),
    ],
)
@pytest.mark.parametrize("estimator", [gl.ForceClassifier(), gl.ForceClassifier("single"), gl.CycleClassifier()])
def test_bad_training_data_is_named(estimator, x, y, message):
    with pytest.raises(ValueError, match=message):
        estimator.fit(x, y)


def test_a_file_of_format_version_1_opens():
    model = gl.load(Path(__file__).parents[2] / "fixtures/model-v1.safetensors")
    assert (model.channels, model.sampling_rate_hz, model.classes) == (["left", "right"], 100, {"out": ["no", "yes"]})
    assert model.network.forward(model.condition(model.cut([[3, 5], [3, 5]])[0])).tolist() == [[7.5, 9.5]]


def test_damaged_and_foreign_model_files_are_named(tmp_path):
    path, network = tmp_path / "model", nn.sequential((3,), [nn.Dense(2, name="d")])
    network.save(path)
    whole = path.read_bytes()
    with safetensors.safe_open(path, "numpy") as file:
        metadata = file.metadata()

    def saved(parameters=None, **changes):
        return safetensors.numpy.save(parameters or network.parameters(), metadata | changes)

    huge = json.dumps(network.description()).replace('"units": 2', '"units": 200000000')
    for content, message in (
        (b"", "cut short"),
        (whole[:-3], "cut short"),
        (pickle.dumps(network), "not a gaitlens model"),
        (safetensors.numpy.save({"w": np.zeros(2)}), "not a gaitlens model"),
        (saved(format_version="3"), "upgrade gaitlens"),
        (saved(network="[1]"), "damaged"),
        (saved(network=huge), "must be shaped"),
        (saved({"d.bias": np.zeros(2)}), "'d.weight' is missing"),
        (saved(details='{"estimator": "load"}'), "estimator 'load'"),
    ):
        path.write_bytes(content)
        with pytest.raises(ValueError, match=f"model.*{message}"):
            gl.load(path)


def test_a_failed_save_leaves_the_earlier_file(tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError(28, "No space left on device")

    (tmp_path / "model").write_bytes(b"earlier")
    monkeypatch.setattr("os.fsync", full_disk)
    with pytest.raises(OSError, match=r"cannot write .*model \(No space"):
        nn.sequential((3,), [nn.Dense(2)]).save(tmp_path / "model")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"earlier"]
