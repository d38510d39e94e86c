"""The interactive page in a real browser. All recordings are simulated."""

import shutil
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright

import gaitlens as gl
import pages
from gaitlens._helpers.arrays import runs
from pages import HOSTILE, scenes_in, view_of

pytestmark = pytest.mark.browser
KINDS = ("segmenter", "insoles", "skeleton")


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
    assert page.evaluate("document.documentElement.scrollWidth") <= width and page.locator(".viewer img").is_hidden()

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
        assert shown_s(page) == pytest.approx(0.4 * whole * 300 / (box["width"] - 58), rel=0.05)
        part(page, "wider").click()

    for key in ("reference", "target", *["task"] * (kind == "skeleton")):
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


def test_signals_go_by_relevance_or_by_body_part_and_the_rest_are_folded(opened):
    page = opened(text := view_of("skeleton").html())
    page.locator(".viewer.ready").wait_for()

    def drawn():
        labels = part(page, "chart").evaluate("chart => chart.layout.annotations.map(own => own.text)")
        return [name for label in labels for name in joints if label.startswith(f"<b>{name} ")]

    joints, layer = gl.skeletons.skeleton("helen_hayes").joints, scenes_in(text)[0]["layers"][0]
    sizes = dict(zip(joints, np.nansum(np.abs(layer["rows"]), axis=1), strict=True))
    folded = drawn()
    part(page, "fold").click()
    assert len(drawn()) == 21 and drawn()[:8] == folded
    assert [sizes[name] for name in drawn()] == pytest.approx(sorted(sizes.values(), reverse=True), rel=1e-3)
    part(page, "order").select_option(label="by body part")
    assert drawn().index("R.Toe") < drawn().index("V.Sacral") < drawn().index("L.Wrist")


def test_a_class_that_is_ruled_out_gets_only_the_palest_colours(opened):
    page = opened(view_of("insoles").html())
    page.locator(".viewer.ready").wait_for()
    assert red_points(page) > 0
    part(page, "target").select_option(label="control")
    for index in range(part(page, "reference").locator("option").count()):
        part(page, "reference").select_option(index=index)
        assert part(page, "sentence").inner_text().startswith("The probability of control is under 0.05")
        points = part(page, "chart").evaluate("chart => chart.data.slice(-6).map(trace => trace.x.length)")
        pale, strong = points[:2], points[2:]
        assert sum(pale) > 0 and sum(strong) == 0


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
    assert page.locator(".viewer img").is_visible() and part(page, "play").is_hidden()
    with page.expect_download() as download:
        page.get_by_text("Figure as PDF").click()
    assert Path(download.value.path()).read_bytes().startswith(b"%PDF")
    page = opened(view_of("segmenter").html())
    page.locator(".viewer.ready").wait_for()
    page.emulate_media(media="print")
    assert page.locator(".viewer img").is_visible() and part(page, "play").is_hidden()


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


def test_a_days_page_is_small_and_keeps_its_episodes_in_detail(opened):
    text = view_of("day").html()
    (scene,) = scenes_in(text)
    assert len(text.encode()) < 25e6 and scene["extent"] == [0, 86_400] and len(scene["spans"]["episode"]) > 720
    coloured = np.isfinite(scene["layers"][0]["rows"][0])
    assert len(runs(coloured)) > 50 and np.median(scene["lengths"][coloured]) <= 1 / 32 + 1e-4
    highs = scene["rows"][2]["low"] + scene["rows"][2]["rise"]
    assert highs.max() == pytest.approx(pages.day()[1][:, 2].max(), rel=1e-3)
    page = opened(text)
    page.locator(".viewer.ready").wait_for()
    assert shown_s(page) == 86_400
    part(page, "next").click()
    assert shown_s(page) < 60
