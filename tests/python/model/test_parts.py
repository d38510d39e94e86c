"""A model's parts say what it is, whichever estimator or file format it came from."""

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
