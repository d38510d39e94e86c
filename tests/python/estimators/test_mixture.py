"""The training people choose among kinds of member, and the result is still one network that is explained in full."""

from dataclasses import replace

import numpy as np
import onnxruntime
import pandas as pd
import pytest
from scipy.spatial.transform import Rotation
from sklearn.metrics import roc_auc_score

import gaitlens as gl
from gaitlens import datasets, nn, studies
from gaitlens.estimators.base import untrained
from gaitlens.evaluation import splits
from gaitlens.evaluation.examples import labelled_examples
from gaitlens.evaluation.learners import EstimatorLearner
from gaitlens.evaluation.runner import evaluate
from gaitlens.evaluation.runs import NETWORK, Run
from gaitlens.evaluation.shuffling import shuffled
from gaitlens.evaluation.verdict import judge
from slow import assert_close
from walkers import Walker

SMALL = {"members": 3, "epochs": 2, "sampling_rate_hz": 25, "random_state": 0}


def cohort(people, in_signal, in_gait, seed=0, each=4, frames=24):
    """Windows, labels, people and gait parameters. The class may show in a rhythm, and in the stride time."""
    rng, person = np.random.default_rng(seed), np.repeat(np.arange(people), each)
    y = person % 2
    pace = (0.8 + in_signal * y + rng.normal(0, 0.08, people)[person])[:, None]
    x = rng.normal(0, 0.3, (len(y), frames, 3))
    x[:, :, 1] += np.sin(pace * np.arange(frames) + rng.uniform(0, 7, (len(y), 1)))
    stride_s = 1.1 + in_gait * y + rng.normal(0, 0.05, people)[person]
    return x, y, person, pd.DataFrame({"idle": rng.normal(size=people)[person], "stride_time_s": stride_s})


@pytest.fixture(scope="module")
def mixed():
    x, y, people, gait = cohort(40, 0.2, 0.12)
    return gl.WindowClassifier(**SMALL).fit(x, y, people, gait=gait.assign(strides=y, source="text"))


@pytest.mark.parametrize(("in_signal", "in_gait", "kind"), [(0.3, 0, "kernels"), (0, 0.15, "gait")])
def test_the_kind_that_sees_the_evidence_carries_the_answer(in_signal, in_gait, kind):
    x, y, people, gait = cohort(80, in_signal, in_gait)
    model = gl.WindowClassifier(**SMALL).fit(x, y, people, gait=gait)
    shares = model.model_.card.mixture["shares"]["out"]
    assert (shares["gait"] > 0.6) if kind == "gait" else (shares["gait"] < 0.15 and shares["kernels"] > 0.2)
    assert sum(shares.values()) == pytest.approx(1)
    x, y, _, gait = cohort(60, in_signal, in_gait, seed=1)
    assert roc_auc_score(y, model.decision_function(x, gait=gait)) > 0.93
    assert roc_auc_score(y, untrained(model, 1).decision_function(x, gait=gait)) < 0.85


def test_a_state_within_people_is_not_taken_for_who_they_are():
    """Those who are mostly ON have a high `build`, which never changes within a person. `pace` follows the state."""
    rng, person = np.random.default_rng(0), np.repeat(np.arange(12), 20)
    y = (np.arange(240) % 20 < np.where(person % 2, 15, 5)).astype(int)
    gait = pd.DataFrame({"build": person % 2, "pace": y + rng.normal(0, 1, 240)})
    x = rng.normal(size=(240, 24, 3))
    model = gl.CycleClassifier(members=3, epochs=1, kernels=False, random_state=0).fit(x, y, person, gait=gait)
    sizes = gl.explain(model, x, target=1, versus=0, gait=gait).gait.std()
    assert sizes["build"] < 0.5 * sizes["pace"]


def test_a_number_is_mixed_in_its_own_unit():
    x, _, people, gait = cohort(60, 0, 0.15)
    model = gl.WindowRegressor(**SMALL).fit(x, 100 * gait["stride_time_s"], people, gait=gait)
    x, _, _, gait = cohort(30, 0, 0.15, seed=1)
    assert np.abs(model.predict(x, gait=gait) - 100 * gait["stride_time_s"]).mean() < 2  # the mean is off by 8


def test_gait_parameters_have_their_own_relevance_and_with_the_map_account_for_the_gap(mixed):
    x, y, _, gait = cohort(6, 0.2, 0.12, seed=1)
    found = gl.explain(mixed, x, target=1, versus=0, reference=x[y == 0][:3], gait=gait)
    assert list(found.gait) == ["idle", "stride_time_s"] and found.relevance.shape == x.shape
    assert_close(found.score, mixed.decision_function(x, gait=gait), 1e-4)
    assert_close(found.relevance.sum(axis=(1, 2)) + found.gait.sum(axis=1), found.gap, 1e-3)
    assert_close(found.by_frequency([0, 3, 13]).sum(axis=1), found.relevance.sum(axis=1), 1e-3)
    at_median = gait.assign(stride_time_s=np.nan)
    change = mixed.decision_function(x, gait=gait) - mixed.decision_function(x, gait=at_median)
    assert_close(found.gait["stride_time_s"], change, 1e-3)
    assert found.gait["stride_time_s"].abs().mean() > 3 * found.gait["idle"].abs().mean()
    assert gl.explain(mixed, x).gait is None


@pytest.mark.filterwarnings("ignore:at layer")
@pytest.mark.parametrize("method", gl.relevance.METHODS)
def test_every_method_explains_a_mixture_with_or_without_gait(method, mixed):
    x, _, _, gait = cohort(2, 0.2, 0.12, seed=1, each=1)
    for given in (None, gait):
        found = gl.explain(mixed, x, method, gait=given)
        assert found.relevance.shape == x.shape and found.relevance.any()
        assert given is None or found.gait.shape == (2, 2)


def test_without_gait_a_model_warns_and_takes_it_as_typical(mixed):
    x = cohort(4, 0.2, 0.12, seed=1)[0]
    with pytest.warns(UserWarning, match="also takes its recording's gait parameters"):
        alone = mixed.predict_proba(x)
    typical = {entry["name"]: entry["centre"] for entry in mixed.model_.card.mixture["gait_inputs"]}
    for gait in ({}, typical, {"idle": np.nan}):
        assert_close(mixed.predict_proba(x, gait=gait), alone, 1e-6)


def test_a_mixture_is_saved_exported_and_trained_on_like_any_network(mixed, tmp_path):
    x, y, _, gait = cohort(4, 0.2, 0.12, seed=1)
    gait.loc[0, "stride_time_s"], gait.loc[1, "stride_time_s"] = np.nan, 9
    mixed.save(tmp_path / "model.safetensors")
    assert_close(gl.load(tmp_path / "model.safetensors").predict_proba(x, gait=gait), mixed.predict_proba(x, gait=gait))
    mixed.to_onnx(tmp_path / "model.onnx")
    session = onnxruntime.InferenceSession(tmp_path / "model.onnx")
    assert [own.name for own in session.get_inputs()] == ["input"]
    for more, given in (({}, {}), ({"gait_parameters": gait.to_numpy(np.float32)}, gait)):
        logits = session.run(None, {"input": np.float32(x), **more})[0]
        assert_close(logits[:, 1] - logits[:, 0], mixed.decision_function(x, gait=given), 1e-3)
    network = mixed.model_.network.astype("float32")
    losses = nn.train(network, mixed.model_.condition(x), 1 - y, epochs=3, learning_rate=1e-4).epochs
    assert losses[-1]["loss"] < losses[0]["loss"]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda model, x, y, people: model.predict(x, gait={"speed": 1}), "the model takes idle, stride_time_s"),
        (lambda model, x, y, people: model.predict(x, gait={"idle": [1, 2]}), "2 rows for 32 examples"),
        (lambda model, x, y, people: model.predict(x, gait={"idle": "slow"}), "what is no number"),
        (lambda model, x, y, people: gl.WindowClassifier().fit(x, y, gait={"idle": y}), "without groups"),
        (lambda model, x, y, people: gl.WindowClassifier("single").fit(x, y, people, gait={}), "use 'robust'"),
        (lambda model, x, y, people: gl.CycleClassifier().fit(x, y, people, gait={}), "needs three or more"),
    ],
)
def test_gait_that_cannot_be_used_is_refused(call, message, mixed):
    with pytest.raises(ValueError, match=message):
        call(mixed, *cohort(8, 0, 0)[:3])


def test_an_optional_input_comes_last():
    nodes = [
        {"name": name, "op": "input", "inputs": [], "attributes": {"shape": [2], "optional": name == "a"}}
        for name in "ab"
    ]
    with pytest.raises(ValueError, match="optional inputs must come last"):
        nn.Network({"nodes": nodes, "outputs": ["b"]})


def test_sensors_count_as_worn_only_where_they_were_worn_alike():
    x, y, people, _ = cohort(60, 0, 0)
    sideways = np.where(y[:, None, None] == 1, x[:, :, [1, 0, 2]], x)  # only the axis tells the class
    x = cohort(60, 0.5, 0)[0]
    any_way = np.einsum("eab,etb->eta", Rotation.random(60, random_state=0).as_matrix()[people], x)

    def fitted(windows, **settings):
        return gl.WindowClassifier(rotated=[[0, 1, 2]], **SMALL, **settings).fit(windows[:200], y[:200], people[:200])

    assert fitted(sideways, as_worn=True).score(sideways[200:], y[200:]) > 0.95
    assert fitted(sideways).score(sideways[200:], y[200:]) < 0.75
    alike, unlike = (fitted(own, as_worn=True).model_.card.mixture["shares"]["out"] for own in (sideways, any_way))
    assert alike["turned_kernels"] < 0.1 and unlike["turned_kernels"] > 0.2


def examples_of(x, y, people, gait):
    index = pd.DataFrame({"subject": people, "group": people, "recording": people, "start_s": 0.0, "label:y": y})
    return labelled_examples("made up", np.float32(x), index.join(gait.add_prefix("gait:")), ["y"])


def test_nothing_of_a_held_out_person_reaches_the_kernels_the_parameters_scale_or_the_shares():
    x, y, people, gait = cohort(16, 0.2, 0.12)
    fold = splits.Fold(0, np.flatnonzero(people < 12), np.flatnonzero(people >= 12))

    def model_after(rows):
        changed = np.isin(np.arange(len(x)), rows)
        others = np.where(changed[:, None, None], 3 * x, x), y ^ changed, people, gait.add(changed, axis=0)
        observers = [lambda held_out: held_out.estimator.model_]
        learner = EstimatorLearner(gl.WindowClassifier(**SMALL))
        run = Run(NETWORK, "network", examples_of(*others), learner, [fold], 0, observers=observers)
        model = evaluate([run]).outcomes[0].observations[0][0]
        return model.details, {name: values.tolist() for name, values in model.network.parameters().items()}

    assert model_after([]) == model_after(fold.test) != model_after(fold.train[:4])


def test_with_shuffled_labels_a_mixture_is_at_chance():
    """Each person has a rhythm and a stride time of their own, by which the linear members can recognise them."""

    def verdict(examples, seed):
        folds = splits.for_tasks(examples, 3, seed)
        learner = EstimatorLearner(gl.WindowClassifier(**SMALL | {"epochs": 1, "random_state": None}))
        rows = evaluate([Run(NETWORK, "network", examples, learner, folds, seed)]).rows("y")
        return judge(examples.tasks[0], rows, {}, True).verdict

    examples = examples_of(*cohort(24, 0.3, 0.15, each=2, frames=12))
    assert verdict(examples, 0) != "chance"
    assert [verdict(shuffled(examples, examples.tasks[0], seed), seed) for seed in range(20)].count("chance") >= 18


def test_a_study_and_explain_give_a_model_the_same_gait_parameters(tmp_path, no_pictures):
    """Half a second cannot show the stride time, nor can any window show the duration."""
    channels = [f"{kind}_{axis}" for kind in ("acc", "gyr") for axis in "xyz"]
    walkers = [Walker(strides=6 + 3 * (n % 2), stride_s=1 + 0.3 * (n % 2) + n / 200, turn_deg=0) for n in range(14)]
    trials = [
        datasets.Trial(f"walk{n}", f"p{n}", walker.sensor("foot", 50, seed=n), {"slow": n % 2, "placement": "foot"})
        for n, walker in enumerate(walkers)
    ]
    walks = datasets.Cohort("walkers", trials, channels, 50, simulated=True)
    options = {"label": "slow", "window_s": 0.5, "folds": 2, "epochs": 1, "kernels": False, "paper_protocol": False}
    result = studies.windows_study(replace(walks, times_a_task=True), **options)
    found = result.metrics["mixture"]["slow"]
    assert found["shares"]["gait"] > 0.5 and found["gait_relevance"]["stride_time_s"]["low"] > 0
    assert "duration_s" in found["gait_relevance"] and "minirocket" in result.metrics["tasks"]["slow"]["comparisons"]
    assert "over the folds, are: gait parameters" in result.report.html()

    result.estimator.save(tmp_path / "model.safetensors")
    pd.DataFrame(trials[1].signal, columns=channels).to_csv(tmp_path / "walk.csv", index=False)
    applied = studies.explain_recordings(tmp_path / "model.safetensors", [tmp_path / "walk.csv"], sampling_rate_hz=50)
    gait = gl.gait_parameters(gl.read(tmp_path / "walk.csv", sampling_rate_hz=50), "foot")
    gait["duration_s"] = len(trials[1].signal) / 50
    expected = result.estimator.predict_proba(result.estimator.model_.cut(trials[1].signal)[0], gait=gait)
    assert_close(applied.predictions[["p_0", "p_1"]], expected, 1e-4)
    table = applied.tables["gait_relevance"].set_index("parameter")
    assert table["value"]["stride_time_s"] == pytest.approx(walkers[1].stride_s, abs=0.02)
    assert "Gait parameters add +" in applied.report.html()
