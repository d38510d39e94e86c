"""Small fitted models with a simulated recording each, for the tests of the interactive page."""

import base64
import gzip
import json
import re
from functools import cache
from itertools import combinations
from unittest.mock import patch

import numpy as np
from matplotlib.path import Path
from matplotlib.text import Text
from matplotlib.transforms import Affine2D

import gaitlens as gl
from gaitlens.studies.card import describe_input

HOSTILE = "</script><b>x"


@cache
def segmenter():
    """With a channel whose name is markup."""
    cohort = gl.datasets.simulate_freezing(5, 120)
    *training, unseen = cohort.trials
    model = gl.FreezeSegmenter(channels=[HOSTILE, *cohort.channels[1:]], members=1, draws=1600, random_state=0)
    return model.fit([own.signal for own in training], [own.frozen for own in training]), unseen.signal


@cache
def insoles():
    """With a class whose name is markup."""
    cohort = gl.datasets.simulate_force(3, 20)
    x, index = cohort.windows(250)
    labels = index["label:severity"].replace({"3": HOSTILE, "0": "control"}).to_numpy(dtype=str)
    model = gl.ForceClassifier(members=1, sampling_rate_hz=100, random_state=0).fit(x, labels, index["subject"])
    describe_input(model.model_, cohort)
    unseen = next(own for own in gl.datasets.simulate_force(1, 120, seed=1).trials if own.labels["severity"] == "3")
    return model, unseen.signal


@cache
def skeleton():
    """With two tasks."""
    cohort = gl.datasets.simulate_tug(4)
    x, index = cohort.windows(40)
    labels = {name: index[f"label:{name}"] for name in ("medication", "updrs")}
    model = gl.SkeletonScorer("helen_hayes", "robust", width=8, blocks=1, epochs=1, sampling_rate_hz=20, random_state=0)
    return model.fit(x, labels, index["subject"]), cohort.trials[0].signal


def day():
    model, walk = segmenter()
    rng = np.random.default_rng(0)
    whole = np.tile(walk, (720, 1))
    whole += 0.02 * walk.std() * rng.standard_normal(whole.shape, dtype=np.float32)  # or it would compress too well
    return model, whole


@cache
def view_of(kind):
    return gl.view(*globals()[kind]())


def scenes_in(html):
    """Read without the page's script: every packed array becomes a NumPy array."""

    def unpack(value, data):
        if isinstance(value, list):
            return [unpack(entry, data) for entry in value]
        if not isinstance(value, dict):
            return value
        if "offset" not in value:
            return {key: unpack(entry, data) for key, entry in value.items()}
        dtype = {"times": "<i4", "signal": "<u2", "colours": "i1"}[value["kind"]]
        codes = np.frombuffer(data, dtype, value["count"], value["offset"]).astype(np.int64)
        if value["kind"] == "colours":
            return np.where(codes == -128, np.nan, codes * value["step"])
        if value["kind"] == "times":
            return value["first"] + codes.cumsum() * value["step"]
        codes = codes.cumsum() % 2**16
        return np.where(codes == 0, np.nan, value["first"] + (codes - 1) * value["step"])

    found = map(json.loads, re.findall(r'<script type="application/json">(.*?)</script>', html))
    return [unpack(scene, gzip.decompress(base64.b64decode(scene.pop("data")))) for scene in found]


def words_in(html):
    return re.sub(r"<script.*?</script>|<style.*?</style>|<[^>]*>", " ", html, flags=re.DOTALL)


def _corners(text):
    """Of a label's own box, which may be turned."""
    angle, centre = text.get_rotation(), text.get_window_extent().get_points().mean(axis=0)
    text.set_rotation(0)
    size = text.get_window_extent().size * [1, 0.8]  # a line has room above and below its letters
    text.set_rotation(angle)
    return Affine2D().rotate_deg(angle).transform(size / 2 * [[-1, -1], [1, -1], [1, 1], [-1, 1], [-1, -1]]) + centre


def clashing_labels(figure):
    """The pairs of labels that overlap once the figure is drawn, and those that leave it."""
    drawn, draw = {}, Text.draw

    def record(text, renderer):
        if text.get_visible() and text.get_text().strip():
            drawn[text] = None
        draw(text, renderer)

    with patch.object(Text, "draw", record):
        figure.draw_without_rendering()
    boxes = [(text.get_text(), Path(_corners(text))) for text in drawn]
    page = figure.bbox.padded(1.5)
    outside = [(name, "the edge") for name, box in boxes if not all(page.contains(*point) for point in box.vertices)]
    return outside + [
        (a, b)
        for (a, one), (b, other) in combinations(boxes, 2)
        # Matplotlib takes two edges on one upright line to cross, so the extents must overlap too.
        if one.get_extents().overlaps(other.get_extents()) and one.intersects_path(other)
    ]
