"""The interactive page, as a file and in a real browser. All recordings are simulated."""

import html
import re
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

import gaitlens as gl
import pages
from gaitlens.cli import main
from pages import HOSTILE, scenes_in, view_of, words_in
from slow import assert_close

RELEASED = Path(__file__).parents[2] / "fixtures/release-0.1.0"


def relevance_of(layer):
    return layer["full"] * np.column_stack(layer["rows"])


def test_the_page_holds_the_signals_the_prediction_and_the_map():
    model, walk = pages.insoles()
    page = view_of("insoles").html()
    (scene,) = scenes_in(page)
    assert len(walk) == 12_000 and len(page.encode()) < 8e6
    assert_close(np.column_stack([row["low"] for row in scene["rows"]]), walk, 1e-3)
    windows = walk.reshape(-1, 250, 18)
    curves = {curve["name"]: curve["values"] for curve in scene["tracks"][0]["curves"]}
    assert_close(curves[HOSTILE][125::250], model.predict_proba(windows)[:, model.classes_ == HOSTILE].ravel(), 1e-3)

    first = scene["layers"][0]
    answer = model.classes_[model.predict_proba(windows).mean(axis=0).argmax()]
    found = gl.explain(model, windows, target=answer, versus="control", reference="training")
    assert first["target"].endswith(answer) and first["reference"] == "the typical training stride (control)"
    assert f"changes by +{found.gap.mean():.1f}. " in first["sentence"] and "accounts for" not in first["sentence"]
    tenths = [own.reshape(-1, 10, 18).sum(axis=1).ravel() for own in (relevance_of(first), found.relevance)]
    assert np.corrcoef(tenths)[0, 1] > 0.9
    unclipped = view_of("insoles")._scene.layers[0].rows  # the page stores up to twice its full colour
    assert_close(unclipped.sum(axis=0) / 100, found.relevance.sum(axis=(0, 1)), 0.01)
    opposite = next(layer for layer in scene["layers"] if layer["target"] == "control")
    np.testing.assert_array_equal(relevance_of(opposite), -relevance_of(first))


def test_gait_parameters_stand_beside_the_controls():
    model, walk = pages.insoles()
    recording = gl.Recording(100, len(walk), channels=dict(zip(model.model_.channels, walk.T, strict=True)))
    cadence = gl.gait_parameters(recording)["cadence_steps_per_min"].item()
    low, median, high = model.model_.details["controls"]["gait"]["cadence_steps_per_min"]
    assert 60 < low < median < high < 140
    shown = rf"cadence \(steps/min\)\s+{cadence:.0f}\s+{median:.0f} \({low:.0f} to {high:.0f}\)"
    assert re.search(shown, words_in(view_of("insoles").html()))
    slow = gl.view(model, walk[:1500], sampling_rate_hz=50)
    assert re.search(r"cadence \(steps/min\)[^a-z]+to[^a-z]+below", words_in(slow.html()))
    assert "passed a check of the size and the kind" in repr(
        view_of("insoles")
    ) and "carries no test on unseen" in repr(slow)
    far = repr(gl.view(model, 50 * walk[:500]))
    assert "is far from the training data" in far and "resembles" not in far


def test_gaps_skips_and_a_recording_without_a_freeze():
    model, walk = pages.segmenter()
    calm = walk[: model.segment(walk).spans[0, 0] - 128].copy()
    calm[300:400] = np.nan
    times = np.arange(len(calm)) / 64 + 1000 * (np.arange(len(calm)) >= 200)
    recording = gl.Recording(64, len(calm), channels=dict(zip(model.channels, calm.T, strict=True)), times_s=times)
    found = gl.view(model, recording)
    (scene,) = scenes_in(found.html())
    assert "marked no episode" in repr(found) and "most like a freeze" in repr(found)
    assert scene["extent"][1] == pytest.approx(times[-1], abs=0.02) and np.isnan(scene["rows"][0]["low"]).sum() == 101


@pytest.mark.parametrize("name", ["force_robust", "force_single", "cycle", "freeze", "skeleton"])
def test_released_models_open_on_the_page(name, no_pictures):
    x = np.load(RELEASED / "outputs.npz")[f"{name}.x"]
    found = gl.view(RELEASED / f"{name}.safetensors", x if name == "cycle" else np.concatenate(x), sampling_rate_hz=16)
    (scene,) = scenes_in(found.html())
    assert "zero (epsilon-LRP)" in {layer["reference"] for layer in scene["layers"]}
    assert all(np.nansum(np.abs(relevance_of(layer))) > 0 for layer in scene["layers"])
    assert not re.search(r"\bout\b|p_0", " ".join([repr(found), *(layer["task"] for layer in scene["layers"])]))


def test_explain_takes_a_reference_and_shows_no_folder(tmp_path, no_pictures):
    (model, walk), folder = pages.insoles(), tmp_path / "ward7"
    folder.mkdir()
    model.save(folder / "model")
    for name, part in (("off.csv", walk[:500]), ("again.csv", walk[500:1000])):
        pd.DataFrame(part, columns=model.model_.channels).to_csv(folder / name, index=False)
    off, again = (str(folder / name) for name in ("off.csv", "again.csv"))
    for files in ([off], [off, again]):
        options = ["--reference", again, "--rate", "100", "--out", str(tmp_path / "out")]
        assert main(["explain", str(folder / "model"), *files, *options]) == 0
        page = (tmp_path / "out/report.html").read_text()
        assert "ward7" not in page and "p_control" not in words_in(page)
        assert [scene["layers"][0]["reference"] for scene in scenes_in(page)] == ["again.csv (given)"] * len(files)


def test_a_reference_is_checked_like_the_recording(no_pictures):
    model, walk = pages.insoles()
    assert "As the reference: the given reference is far" in repr(
        gl.view(model, walk[:500], reference=1000 * walk[:500])
    )
    assert "does not change." in repr(gl.view(model, walk[:250], reference=walk[:250]))
    model, walk = pages.segmenter()
    start, end = max(model.segment(walk).spans, key=np.diff)
    for no_walk in (walk[start:end], np.tile(walk[:1], (900, 1))):
        with pytest.raises(ValueError, match="under 4 s of walking in the given reference"):
            gl.view(model, walk, reference=no_walk)


def test_a_frames_columns_go_by_name_and_keywords_are_not_dropped(no_pictures):
    model, walk = pages.segmenter()
    frame = pd.DataFrame(walk, columns=model.channels).iloc[:, ::-1]
    assert repr(gl.view(model, frame, sampling_rate_hz=64)) == repr(view_of("segmenter"))
    with pytest.raises(TypeError, match="'sampling_rate' is no keyword"):
        gl.view(model, walk, sampling_rate=50)


def test_missing_joints_and_short_clips_are_warned_of_and_only_lrp_claims_a_share(no_pictures):
    model, walk = pages.skeleton()
    clip = walk[:30].copy()
    clip[:, model.model_.channels.index("L.Ankle")] = np.nan
    found = gl.view(model, clip, method="gradient")
    assert "lacks L.Ankle for much of the time" in repr(found) and "lasts 1.5 s" in repr(found)
    assert "lacks" not in repr(view_of("skeleton"))
    from_zero = [scenes_in(own.html())[0]["layers"][1]["sentence"] for own in (found, view_of("skeleton"))]
    assert ["accounts for" in sentence for sentence in from_zero] == [False, True]


def test_saving_and_bad_input(tmp_path):
    found, (model, walk) = view_of("skeleton"), pages.skeleton()
    assert "updrs" in "".join(ElementTree.parse(found.save(tmp_path / "a.svg")).getroot().itertext()) + repr(found)
    assert found.save(tmp_path / "a.pdf").read_bytes().startswith(b"%PDF")
    assert found.save(tmp_path / "a.html").read_text(encoding="utf-8") == found.html()
    assert html.escape(found.html()) in found._repr_html_() and "allow-same-origin" not in found._repr_html_()
    with pytest.raises(ValueError, match=r"end its name in \.html"):
        found.save(tmp_path / "a.docx")
    with pytest.raises(ValueError, match=r"the recording must be shaped \(frames, 21, 3\)"):
        gl.view(model, walk[:, :5])
    with pytest.raises(TypeError, match="expected a fitted estimator"):
        gl.view(gl.ForceClassifier(), walk)
    with pytest.raises(ValueError, match="give sampling_rate_hz"):
        gl.view(gl.nn.sequential((10, 2), [gl.nn.Flatten(), gl.nn.Dense(2)]), np.ones((30, 2)))
