"""Every layer, conditioning step and built-in model, through to_onnx and ONNX Runtime."""

import json
from pathlib import Path

import networks
import numpy as np
import onnxruntime
import pytest

import gaitlens as gl
import onnx
from gaitlens import _core, nn
from gaitlens.estimators.freezing.segmentation import stretches
from gaitlens.model import step
from gaitlens.onnx_export.conditioning import STEPS
from gaitlens.onnx_export.layers import LAYERS
from slow import assert_close

RELEASED = Path(__file__).parents[2] / "fixtures/release-0.1.0"


@pytest.fixture
def run(tmp_path):
    def exported(model, x):
        model.to_onnx(path := tmp_path / "model.onnx")
        onnx.checker.check_model(path, full_check=True)
        session = onnxruntime.InferenceSession(path)
        inputs = x if isinstance(x, dict) else {session.get_inputs()[0].name: x}
        found = session.run(None, {name: np.float32(own) for name, own in inputs.items()})
        return {output.name: values for output, values in zip(session.get_outputs(), found, strict=True)}

    return exported


def assert_same(found, network, x):
    expected = network.forward(x)
    assert list(found) == network.outputs
    for name, values in found.items():
        assert_close(values, expected[name] if isinstance(expected, dict) else expected, 1e-5)


def test_no_layer_or_step_is_forgotten():
    with pytest.raises(ValueError) as layers:
        nn.Network({"nodes": [{"name": "a", "op": "?", "inputs": [], "attributes": {}}], "outputs": ["a"]})
    with pytest.raises(ValueError) as steps:
        _core.Conditioning([step("?")])
    known = [set(str(error.value).rpartition(" are: ")[2].split(", ")) for error in (layers, steps)]
    assert known == [{*LAYERS, "input"}, {*STEPS, "windows", "episodes", "risk"}]


def sequential(shape, *layers):
    return networks.with_biases(nn.sequential(shape, layers))


NETWORKS = networks.for_references() | {
    **{form: networks.graph(form) for form in ("free", "paper")},
    **{
        name: networks.with_biases(nn.Network(getattr(_core, f"force_{name}")((48, 4), 3)))
        for name in ("single", "parallel", "quadruplet", "lstm")
    },
    **{
        padding: sequential(
            (23, 7, 2),
            nn.Conv2D(3, (4, 2), stride=(2, 3), dilation=(2, 1), padding=padding),
            nn.AvgPool2D((3, 2), stride=2, padding=padding),
            nn.Reshape((12, 3)),
        )
        for padding in ("same", "causal")
    },
    "remainders": sequential((23, 2), nn.Conv1D(3, 2, stride=4), nn.MaxPool1D(4, padding="same"), nn.GlobalMaxPool()),
    "sequences": sequential((9, 2), nn.LSTM(3, return_sequences=True), nn.Dropout(0.5), nn.Dense(2)),
    "imported": gl.from_onnx(Path(networks.__file__).with_name("torch-residual-script.onnx")),
}


@pytest.mark.parametrize("name", NETWORKS)
def test_networks(name, run):
    network, rng = NETWORKS[name], np.random.default_rng(0)
    x = {own: rng.normal(size=(3, *network.shapes()[own])) for own in network.inputs}
    assert_same(run(network, x), network, x)


def test_a_layer_that_is_used_twice(run):
    b, layer = nn.Builder(), nn.Dense(3, name="twice")
    network = networks.with_biases(b.build(b.add(layer, b.add(nn.Tanh(), b.add(layer, b.input((3,)))))))
    assert len(network.parameters()) == 2
    assert_same(run(network, x := networks.examples(network)), network, x)


SECTIONS = gl.signal.butterworth(2, 0.3, sampling_rate_hz=20, band="highpass").ravel()
BODY = {"hips": [0, 1], "bones": [0, 2, 1, 3], "lengths": [1, 2], "up": [0, 0, -1, -1], "across": [1, -1, 0, 0]}


@pytest.mark.parametrize(
    "own",
    [
        *(step(op) for op in ("rescale_each", "unit_size", "root", "difference", "bridge_gaps", "fill_missing")),
        step("scale", centre=[1, 2, 3], scale=[2, -1, 4]),
        step("filter", sections=SECTIONS),
        step("filter", sections=SECTIONS, causal=True),
        step("divide_by_mean", channels=[0, 4]),
        step("centre", joints=[1], coordinates=3),
        step("median", reach=2),
        step("median", reach=40),
        step("contact", threshold=0.15, softness=0.1),
        step("own_axes", channels=[7, 0, 2, 3, 4, 5, 11, 10, 9], levelling=0.5, floor=0.3),
        step("compress", vectors=np.arange(12) // 3),
        step("shrink_mean", share=0.7),
        step("clip", limit=3),
        step("divide_by_mean", channels=[0, 1], only=[7, 3, 4]),
        step("body_frame", coordinates=3, **BODY),
        step("body_frame", coordinates=3, flat=1, travel=2.5, turning_reach=4, **BODY),
        step("body_frame", coordinates=2, **BODY | {"up": [0, 0, -1, -1, 1, 0], "across": [0] * 6}),
    ],
    ids=lambda own: own["op"],
)
def test_conditioning_steps(own, run):
    x = np.random.default_rng(0).normal(size=(3, 30, 12)) + np.arange(12) % 5 + 1
    x[1, :, 5], x[2, :, 9:] = 2, 0
    model = gl.Model(nn.sequential((30, 12), [nn.Dropout(0, name="out")]), [own])
    assert_close(run(model, x)["out"], model.condition(x), 1e-5)


@pytest.mark.filterwarnings("ignore:the ONNX model lacks")
@pytest.mark.parametrize("name", ["force_robust", "force_single", "cycle", "freeze", "skeleton"])
def test_released_estimators(name, run):
    estimator, x = gl.load(RELEASED / f"{name}.safetensors"), np.load(RELEASED / "outputs.npz")[f"{name}.x"]
    assert_same(run(estimator, x), estimator.model_.network, estimator.model_.condition(x))


@pytest.mark.parametrize("conditioning", [{"body_weight": True}, {"contact": True}, {"body_weight": False}])
def test_the_default_force_model_takes_raw_windows(conditioning, force_windows, run):
    x, labels, people = force_windows
    model = gl.ForceClassifier(members=2, epochs=1, random_state=0, **conditioning).fit(x, labels, people)
    assert_close(run(model, x[:8])["out"], model.decision_function(x[:8]), 1e-5)


def test_the_default_skeleton_model_and_a_missing_marker(run):
    x, index = gl.datasets.simulate_tug(3).windows(40)
    labels = {name: index[f"label:{name}"] for name in ("medication", "updrs")}
    model = gl.SkeletonScorer("helen_hayes", "robust", width=8, epochs=1, sampling_rate_hz=20, random_state=0)
    whole = x[np.isfinite(x).all(axis=(1, 2, 3))][:4].copy()
    assert_same(run(model.fit(x, labels), whole), model.model_.network, model.model_.condition(whole))
    whole[1, 7, 3] = np.nan
    assert np.isnan(run(model, whole)["updrs"][:, 0]).tolist() == [False, True, False, False]


def test_freezing_models_say_what_is_left_to_the_program(run, tmp_path):
    cohort = gl.datasets.simulate_freezing(2, 60)
    signals, masks = zip(*((trial.signal, trial.frozen) for trial in cohort.trials), strict=True)
    segmenter = gl.FreezeSegmenter(members=2, draws=32, channels=cohort.channels, random_state=0).fit(signals, masks)
    with pytest.warns(UserWarning, match="lacks the way from logits to episodes"):
        found = run(segmenter, signals[0][None, :1024])["frozen"][0]
    ((_, _, values),) = stretches(segmenter.model_, signals[0][:1024])
    assert_close(found, segmenter.model_.network.forward_frames(values), 1e-5)

    monitor = gl.FreezeClassifier(members=2, draws=64, false_cueing=9, random_state=0)
    x, states, _ = monitor.windows(signals[0], masks[0])
    with pytest.warns(UserWarning, match="lacks the filter .* and the levelling"):
        assert_close(run(monitor.fit(x, states), x[:5])["out"], monitor.decision_function(x[:5]), 1e-5)
    facts = {entry.key: json.loads(entry.value) for entry in onnx.load(tmp_path / "model.onnx").metadata_props}
    assert [own["op"] for own in facts["steps_left_out"]] == ["filter", "windows", "risk"]
    assert facts["classes"]["out"][2] == "frozen" and facts["sampling_rate_hz"] == 64
