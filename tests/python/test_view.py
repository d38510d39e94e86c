"""The interactive page, as a file and in a real browser. All recordings are simulated."""

import html
import re
import shutil
from functools import cache
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect, sync_playwright

import gaitlens as gl
import pages
from gaitlens._helpers.arrays import runs
from gaitlens.cli import main
from pages import HOSTILE, scenes_in, words_in
from slow import assert_close

KINDS = ("segmenter", "insoles", "skeleton")
RELEASED = Path(__file__).parents[1] / "fixtures/release-0.1.0"


@cache
def view_of(kind):
    return gl.view(*getattr(pages, kind)())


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
    found = gl.explain(model, windows, target=HOSTILE, versus="control", reference="training")
    assert (first["target"], first["reference"]) == (HOSTILE, "the typical training stride (control)")
    assert f"changes by +{found.gap.mean():.1f}, and the map accounts for 100%" in first["sentence"]
    tenths = [own.reshape(-1, 10, 18).sum(axis=1).ravel() for own in (relevance_of(first), found.relevance)]
    assert np.corrcoef(tenths)[0, 1] > 0.9
    assert {scene["rows"][row]["name"] for row in relevance_of(first).sum(axis=0).argsort()[-2:]} == {"L5", "R5"}
    opposite = next(layer for layer in scene["layers"] if layer["target"] == "control")
    np.testing.assert_array_equal(relevance_of(opposite), -relevance_of(first))


def test_gait_parameters_stand_beside_the_training_cohorts():
    model, walk = pages.insoles()
    recording = gl.Recording(100, len(walk), channels=dict(zip(model.model_.channels, walk.T, strict=True)))
    cadence = gl.gait_parameters(recording)["cadence_steps_per_min"].item()
    low, median, high = model.model_.details["gait"]["cadence_steps_per_min"]
    assert 60 < low < median < high < 140
    shown = rf"cadence \(steps/min\)\s+{cadence:.0f}\s+{median:.0f} \({low:.0f} to {high:.0f}\)"
    assert re.search(shown, words_in(view_of("insoles").html()))
    slow = gl.view(model, walk[:1500], sampling_rate_hz=50)
    assert re.search(r"cadence \(steps/min\)[^a-z]+to[^a-z]+below", words_in(slow.html()))
    assert "resembles the training data" in repr(view_of("insoles")) and "carries no test on unseen" in repr(slow)
    far = repr(gl.view(model, 50 * walk[:500]))
    assert "is far from the training data" in far and "resembles" not in far


def test_a_days_page_is_small_and_keeps_its_episodes_in_detail():
    model, walk = pages.segmenter()
    rng = np.random.default_rng(0)
    day = np.tile(walk, (720, 1))
    day += 0.02 * walk.std() * rng.standard_normal(day.shape, dtype=np.float32)  # or it would compress too well
    page = gl.view(model, day).html()
    (scene,) = scenes_in(page)
    assert len(page.encode()) < 25e6 and scene["extent"] == [0, 86_400] and len(scene["spans"]["episode"]) > 720
    coloured = np.isfinite(scene["layers"][0]["rows"][0])
    assert len(runs(coloured)) > 50 and np.median(scene["lengths"][coloured]) <= 1 / 32 + 1e-4
    highs = scene["rows"][2]["low"] + scene["rows"][2]["rise"]
    assert highs.max() == pytest.approx(day[:, 2].max(), rel=1e-3)


def test_gaps_skips_and_a_recording_without_a_freeze():
    model, walk = pages.segmenter()
    calm = walk[: model.segment(walk).spans[0, 0] - 128].copy()
    calm[300:400] = np.nan
    times = np.arange(len(calm)) / 64 + 1000 * (np.arange(len(calm)) >= 200)
    recording = gl.Recording(64, len(calm), channels=dict(zip(model.channels, calm.T, strict=True)), times_s=times)
    found = gl.view(model, recording)
    (scene,) = scenes_in(found.html())
    assert "found no freezing" in repr(found) and "most like a freeze" in repr(found)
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
        assert [scene["layers"][0]["reference"] for scene in scenes_in(page)] == ["again.csv"] * len(files)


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


@pytest.fixture(scope="module")
def browser():
    if not (path := shutil.which("chromium")):
        pytest.skip("install Debian's chromium to test the page in a browser")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)


@pytest.fixture
def opened(browser, tmp_path):
    """Opens a page. The test fails if it logs an error, or asks for anything but its own file."""
    problems, contexts = [], []

    def open_page(text, **options):
        (file := tmp_path / "page.html").write_text(text, encoding="utf-8")
        contexts.append(browser.new_context(offline=True, **options))
        page = contexts[-1].new_page()
        page.on("console", lambda message: message.type in ("error", "warning") and problems.append(message.text))
        page.on("pageerror", problems.append)
        own = (file.as_uri(), "data:", "blob:")
        page.on("request", lambda request: request.url.startswith(own) or problems.append(request.url))
        page.goto(file.as_uri())
        return page

    yield open_page
    for context in contexts:
        context.close()
    assert problems == []


def part(page, name):
    return page.locator(f'[data-part="{name}"]').first


def shown_s(page):
    return float(np.diff(part(page, "chart").evaluate("chart => chart.layout.xaxis.range"))[0])


def red_points(page):
    return part(page, "chart").evaluate("chart => chart.data.at(-1).x.length")


@pytest.mark.parametrize("width", [1280, 375])
@pytest.mark.parametrize("kind", KINDS)
def test_zoom_switch_and_play(kind, width, opened):
    is_phone = width < 500
    page = opened(
        view_of(kind).html(), viewport={"width": width, "height": 800}, is_mobile=is_phone, has_touch=is_phone
    )
    page.locator(".viewer.ready").wait_for()
    assert page.evaluate("document.documentElement.scrollWidth") <= width and page.locator("img").is_hidden()

    part(page, "all").click()
    whole = shown_s(page)
    part(page, "closer").click()
    assert whole == len(getattr(pages, kind)()[1]) / {"segmenter": 64, "insoles": 100, "skeleton": 20}[kind]
    assert shown_s(page) == pytest.approx(0.4 * whole)
    if not is_phone:
        part(page, "chart").scroll_into_view_if_needed()
        box = part(page, "chart").bounding_box()
        y = max(box["y"], 0) + 300
        page.mouse.move(box["x"] + 200, y)
        page.mouse.down()
        page.mouse.move(box["x"] + 500, y, steps=3)
        page.mouse.up()
        page.wait_for_timeout(200)
        assert shown_s(page) == pytest.approx(0.4 * whole * 300 / (box["width"] - 54), rel=0.05)
        part(page, "wider").click()

    for key in ("target", "reference", *["task"] * (kind == "skeleton")):
        before = part(page, "sentence").inner_text(), red_points(page)
        part(page, key).select_option(index=part(page, key).locator("option").count() - 1)
        assert part(page, "sentence").inner_text() != before[0] and red_points(page) != before[1]

    clock, body = part(page, "clock").inner_text(), part(page, "body").inner_html()
    part(page, "play").click()
    expect(part(page, "clock")).not_to_have_text(clock)
    page.wait_for_timeout(300)
    part(page, "play").click()
    stopped = part(page, "clock").inner_text()
    page.wait_for_timeout(100)
    assert part(page, "clock").inner_text() == stopped and part(page, "body").inner_html() != body
    assert part(page, "body").locator("circle").count() == {"segmenter": 0, "insoles": 16, "skeleton": 21}[kind]


@pytest.mark.parametrize("kind", ["segmenter", "insoles"])
def test_names_stay_text_and_the_chart_is_saved_as_svg(kind, opened):
    page = opened(view_of(kind).html())
    page.locator(".viewer.ready").wait_for()
    assert page.locator("b").count() == 0 and HOSTILE in part(page, "chart").text_content()
    with page.expect_download() as download:
        part(page, "save").click()
    assert HOSTILE in "".join(ElementTree.parse(download.value.path()).getroot().itertext())
    if kind == "segmenter":
        part(page, "next").click()
        model, walk = pages.segmenter()
        assert float(part(page, "clock").inner_text().split()[-1]) in (model.segment(walk).spans[:, 0] / 64).round(2)


def test_print_and_a_browser_without_scripts_get_the_static_figure(opened):
    page = opened(view_of("segmenter").html(), java_script_enabled=False)
    assert page.locator("img").is_visible() and part(page, "play").is_hidden()
    with page.expect_download() as download:
        page.get_by_text("Figure as PDF").click()
    assert Path(download.value.path()).read_bytes().startswith(b"%PDF")
    page = opened(view_of("segmenter").html())
    page.locator(".viewer.ready").wait_for()
    page.emulate_media(media="print")
    assert page.locator("img").is_visible() and part(page, "play").is_hidden()


def test_it_runs_in_a_notebooks_frame(opened):
    frame = opened(view_of("skeleton")._repr_html_()).frame_locator("iframe")
    frame.locator(".viewer.ready").wait_for()
    clock = part(frame, "clock").inner_text()
    part(frame, "play").click()
    expect(part(frame, "clock")).not_to_have_text(clock)


def test_a_studys_report_has_a_live_view_of_each_recording(opened):
    result = gl.studies.force_study(gl.datasets.simulate_force(2, 10), folds=2, epochs=1, paper_protocol=False)
    page = opened(result.report.html(), viewport={"width": 375, "height": 800})
    expect(page.locator(".viewer.ready")).to_have_count(2, timeout=20_000)
    assert page.evaluate("document.documentElement.scrollWidth") <= 375
