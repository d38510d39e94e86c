"""A model's parts say what it is, whichever estimator or file format it came from."""

import dataclasses
from pathlib import Path

import numpy as np
import pytest

import gaitlens as gl
from gaitlens.model import model_of
from gaitlens.model.decoders import Classes, Cue, Episodes, Number
from gaitlens.model.inputs import Clips, Cycles, WholeRecording, Windows

FIXTURES = Path(__file__).parents[2] / "fixtures"


@pytest.mark.parametrize(
    ("name", "input", "decoders"),
    [
        ("release-0.1.0/force_robust", Windows, [Classes]),
        ("release-0.1.0/cycle", Cycles, [Classes]),
        ("release-b3b2f12/force_number", Windows, [Number]),
        ("release-b3b2f12/cycle_number", Cycles, [Number]),
        ("release-b3b2f12/freeze_budget", Windows, [Cue]),
        ("release-b3b2f12/segmenter", WholeRecording, [Episodes]),
        ("release-b3b2f12/skeleton", Clips, [Classes, Number]),
    ],
)
def test_a_released_file_gets_its_parts_and_keeps_them_when_saved(name, input, decoders, tmp_path):
    model = model_of(gl.load(FIXTURES / f"{name}.safetensors"))
    assert type(model.input) is input and [type(decoder) for decoder in model.decoders.values()] == decoders
    assert not {step["op"] for step in model.transforms} & {"windows", "episodes", "risk"}
    model.save(tmp_path / "again")
    again = model_of(gl.load(tmp_path / "again"))
    assert (again.input, again.transforms, again.decoders) == (model.input, model.transforms, model.decoders)


def test_a_file_of_format_2_opens():
    model = gl.load(FIXTURES / "model-v2.safetensors")
    assert model.input.length == 2 and model.card.trained_on == "two frames"
    logits = model.network.forward(model.condition(model.cut([[3, 5], [3, 5]])[0]))
    assert logits.tolist() == [[7.5, 9.5]]
    (decoder,) = model.decoders.values()
    assert decoder.person(logits) == pytest.approx([0.5, 0.5])  # a gain of 2 and the offsets 4 and 0 make them equal


def test_windows_without_load_are_left_out_as_in_cpp(force_windows, small_force):
    model = gl.ForceClassifier(members=1, epochs=1, random_state=0).fit(*force_windows).model_
    recording = small_force.trials[0].signal[:1000].copy()
    recording[250:500] = 0
    windows, starts = model.cut(recording)
    assert starts.tolist() == [0, 500, 750] and np.isfinite(model.condition(windows)).all()


def test_the_parts_follow_changes_made_in_place_to_the_flat_form(tmp_path):
    def opened(name):
        gl.load(FIXTURES / f"release-b3b2f12/{name}.safetensors").save(tmp_path / "format 2")
        return gl.load(FIXTURES / f"release-b3b2f12/{name}.safetensors"), gl.load(tmp_path / "format 2")

    def attributes(estimator, op):
        return next(step for step in estimator.model_.conditioning if step["op"] == op)["attributes"]

    for segmenter in opened("segmenter"):
        attributes(segmenter, "episodes")["threshold"] = 0.99
        segmenter.save(tmp_path / "changed")
        assert segmenter.rule_["threshold"] == gl.load(tmp_path / "changed").rule_["threshold"] == 0.99
    for monitor in opened("freeze"):
        attributes(monitor, "windows")["stride"] = 5
        assert monitor.model_.cut(np.ones((45, 3)))[1].tolist() == [0, 5, 10]
    x = np.random.default_rng(0).normal(size=(4, 32, 4))
    for classifier in opened("force_robust"):
        calibrated = classifier.predict_people(x, [0] * 4)
        classifier.model_.details.pop("calibration")
        assert not np.allclose(classifier.predict_people(x, [0] * 4), calibrated)
        assert np.allclose(classifier.predict_people(x, [0] * 4), classifier.predict_proba(x).mean(axis=0))
        classifier.model_.conditioning.append({"op": "clip", "attributes": {"limit": 0.01}})
        assert np.abs(classifier.model_.condition(x)).max() == pytest.approx(0.01)


def test_a_dataclass_can_extend_the_model():
    @dataclasses.dataclass
    class Noted(gl.Model):
        note: str = ""

    network = gl.nn.sequential((4, 1), [gl.nn.Flatten(), gl.nn.Dense(2)])
    steps = [{"op": "windows", "attributes": {"length": 4, "stride": 2}}]
    model = Noted(network, steps, details={1: "one"}, note="mine")
    assert model.cut(np.ones((8, 1)))[1].tolist() == [0, 2, 4] and model.details == {1: "one"}
