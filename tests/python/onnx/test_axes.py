"""A model that takes channels first is explained like its twin that takes frames first."""

import numpy as np
import pytest
from test_onnx_import import chain, floats

import gaitlens as gl
from gaitlens import nn, plots
from slow import assert_close

X = floats(2, 3, 20)
X_BY_FRAME = X.swapaxes(1, 2)


@pytest.fixture
def twins(tmp_path):
    """Both give two classes for each of 18 frames."""
    first, second = floats(4, 3, 3), floats(2, 4, 1)
    imported = gl.from_onnx(chain(tmp_path, (3, 20), ("Conv", [first], {}), ("Relu", [], {}), ("Conv", [second], {})))
    own = nn.sequential((20, 3), [nn.Conv1D(4, 3, name="a"), nn.ReLU(), nn.Conv1D(2, 1, name="b")])
    own.set_parameters({"a.weight": first.T, "b.weight": second.T})
    return imported, own


def both(twins, method, levels=None, **options):
    """`levels` are settings with a value for each channel."""
    options = {"frames": "all", **options}
    upright = {name: np.array(values)[:, None] for name, values in (levels or {}).items()}
    found = gl.explain(twins[0], X, method, 1, **options, **upright)
    return found, gl.explain(twins[1], X_BY_FRAME, method, 1, **options, **(levels or {}))


@pytest.mark.parametrize(
    ("method", "levels"),
    [
        ("occlusion", {}),
        ("occlusion", {"baseline": [1, 2, 3]}),
        ("integrated_gradients", {"baseline": [1, 2, 3]}),
        ("lrp_epsilon_gamma_box", {"low": [-5, -6, -7], "high": [5, 9, 7]}),
    ],
)
def test_maps_and_tables(twins, method, levels):
    found, expected = both(twins, method, levels)
    assert_close(found.relevance.swapaxes(1, 2), expected.relevance, 1e-4)
    assert found.to_frame().shape == (40, 3)
    assert_close(found.to_frame().to_numpy(), expected.to_frame().to_numpy(), 1e-4)


@pytest.mark.parametrize(("method", "levels"), [("lrp_epsilon", {}), ("integrated_gradients", {"baseline": [1, 2, 3]})])
def test_frequencies(twins, method, levels):
    found, expected = (own.by_frequency([0, 2, 5], sampling_rate_hz=10) for own in both(twins, method, levels))
    assert_close(found, expected, 1e-4)


def test_frequencies_against_references(twins):
    pairs = zip(twins, (X, X_BY_FRAME), strict=True)
    maps = (gl.explain(network, x, target=1, frames="all", reference=x[:1] / 2) for network, x in pairs)
    assert_close(*(own.by_frequency([0, 2, 5], sampling_rate_hz=10) for own in maps), 1e-4)


def test_perturbation_follows_the_frames_that_were_explained(twins):
    maps, options = both(twins, "lrp_epsilon", frames=(3, 9)), {"region": (4, 1), "steps": 5, "fill": "zero"}
    found, expected = (
        gl.perturbation_analysis(*own, **options) for own in zip(twins, (X, X_BY_FRAME), maps, strict=True)
    )
    assert_close(found.scores, expected.scores, 1e-5)
    assert_close(found.scores[:, 0], twins[0].forward(X)[:, 1, 3:9].mean(axis=1), 1e-5)
    changed = gl.relevance.perturb(X, maps[0].relevance, 5, region=(4, 1), fill="zero", time_axis=1)
    assert_close(found.scores[:, 5], twins[0].forward(changed)[:, 1, 3:9].mean(axis=1), 1e-5)


def test_a_class_a_frame_or_a_stretch(twins):
    network, logits = twins[0], twins[0].forward(X)
    for frames, chosen in (("all", slice(None)), (5, slice(5, 6)), ((2, 4), slice(2, 4))):
        assert_close(gl.explain(network, X, target=1, frames=frames).score, logits[:, 1, chosen].mean(axis=1), 1e-5)
    named = gl.Model(network, classes={network.outputs[0]: ["walking", "frozen"]})
    assert_close(gl.explain(named, X, target="frozen").score, logits[:, 1].mean(axis=1), 1e-5)
    with pytest.warns(UserWarning, match="add frames='all'"):
        assert_close(gl.explain(network, X, target=1).score, logits[:, 0, 1], 1e-5)


def test_values_that_would_lie_along_time_are_refused(twins):
    with pytest.raises(ValueError, match=r"baseline is shaped \(3,\).* one for each channel shaped \(3, 1\)"):
        gl.explain(twins[0], X, "occlusion", baseline=[1, 2, 3])
    with pytest.raises(ValueError, match=r"baseline is shaped \(20,\).*does not fit"):
        gl.explain(twins[1], X_BY_FRAME, "occlusion", baseline=np.ones(20))


def test_the_time_axis_can_be_given(tmp_path):
    path = chain(tmp_path, (3, 20), ("Relu", [], {}))
    with pytest.warns(UserWarning, match=r"does not show which axis of 'x', shaped \(3, 20\)"):
        assert gl.from_onnx(path).time_axis() == 0
    assert gl.from_onnx(path, time_axis=1).time_axis("v0") == 1
    assert gl.from_onnx(path, time_axis={"x": 1, "v0": 0}).time_axis("v0") == 0
    with pytest.raises(ValueError, match="time_axis names 'y'"):
        gl.from_onnx(path, time_axis={"y": 1})
    with pytest.raises(ValueError, match="time_axis is 2"):
        gl.from_onnx(path, time_axis=2)


def test_the_cluster_test_runs_along_time(twins):
    found, expected = (gl.relevance.cluster_test(own, ["a", "b"]) for own in both(twins, "lrp_epsilon"))
    assert found.effect.shape == (20, 3)
    assert_close(found.effect, expected.effect, 1e-4)


def test_new_parameters_reach_the_next_explanation(twins):
    network = twins[0]
    before = gl.explain(network, X, target=1, frames="all").score
    network.set_parameters({name: 2 * values for name, values in network.parameters().items()})
    assert_close(gl.explain(network, X, target=1, frames="all").score, 4 * before, 1e-5)


@pytest.mark.parametrize("shape", [(3, 20), (1, 3, 20), (1, 20, 3)])
def test_the_page_takes_a_recording_frames_first(tmp_path, shape):
    weight = floats(60, 2)
    path = chain(tmp_path, shape, ("Flatten", [], {}), ("MatMul", [weight], {}))
    own = nn.sequential((20, 3), [nn.Flatten(), nn.Dense(2, name="out", bias=False)])
    own.set_parameters({"out.weight": np.moveaxis(weight.reshape(*shape, 2), shape.index(20), 0).reshape(60, 2)})
    recording = floats(200, 3)
    found, expected = (
        gl.view(network, recording, sampling_rate_hz=10)._scene.layers[0]
        for network in (gl.from_onnx(path, time_axis=shape.index(20)), own)
    )
    assert_close(found.rows, expected.rows, 1e-4)


def test_the_bounded_rule_knows_the_range_of_a_centred_signal():
    """x - mean(x) is 0 at both ends of the input's range, but lies anywhere from -2 to 2."""
    nodes = [
        ("x", "input", [], {"shape": [4, 1]}),
        ("mean", "avg_pool1d", ["x"], {"size": 4}),
        ("spread", "select", ["mean"], {"positions": [0] * 4}),
        ("less", "affine", ["spread"], {}),
        ("centred", "add", ["x", "less"], {}),
        ("flat", "flatten", ["centred"], {}),
        ("out", "dense", ["flat"], {"units": 1, "bias": False}),
    ]
    keys = ("name", "op", "inputs", "attributes")
    network = nn.Network({"nodes": [dict(zip(keys, node, strict=True)) for node in nodes], "outputs": ["out"]})
    weight, x = np.array([1, -2, 3, 0.5]), np.array([0.9, -0.5, 0.4, 0])
    network.set_parameters({"less.scale": [-1], "out.weight": weight[:, None]})
    found = gl.explain(network, x.reshape(1, 4, 1), "deep_taylor_bounded", low=-1, high=1, layers=["centred"])
    shares = (x - x.mean()) * weight + 2 * np.abs(weight)
    assert_close(found.layers["centred"].ravel(), found.score * shares / shares.sum(), 1e-5)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "steps",
    [
        [("ReduceMean", [[2]], {}), ("Add", ["x"], {}), ("Conv", [floats(2, 3, 3)], {})],
        [("Conv", [floats(4, 3, 2)], {"strides": [2]}), ("Reshape", [[0, 2, 20]], {}), ("Conv", [floats(2, 2, 3)], {})],
    ],
    ids=["a mean comes first", "a reshape mixes time with channels"],
)
def test_the_frames_of_an_output_are_found(steps, tmp_path):
    network = gl.from_onnx(chain(tmp_path, (3, 20), *steps))
    assert network.time_axis() == 1
    assert_close(gl.explain(network, X, target=1, frames="all").score, network.forward(X)[:, 1].mean(axis=1), 1e-5)


def test_training_crops_and_mirrors_as_for_the_twin(twins):
    """Each makes its own draws, so the examples are such that a crop or a mirroring does not change them."""
    x, labels = np.tile(floats(8, 3, 1), 30), np.tile(np.arange(8)[:, None] % 2, 30)
    x[:, 1] = -x[:, 0]
    mirror = nn.Augmentation(mirror=[1, 0, 2], mirror_signs=[-1, -1, 1])
    found, expected = (
        nn.Trainer(network, own, labels, augmentation=mirror).gradient(range(8))[0]
        for network, own in zip(twins, (x, x.swapaxes(1, 2)), strict=True)
    )
    assert found == pytest.approx(expected, rel=1e-5)


def test_one_logit_for_each_frame_is_trained_on_0_and_1(tmp_path):
    network = gl.from_onnx(chain(tmp_path, (3, 20), ("Conv", [floats(1, 3, 1)], {}), ("Sigmoid", [], {})))
    labels, p = X[:, 0] > 0, network.forward(X)[:, 0]
    loss = nn.Trainer(network, X, labels).gradient([0, 1])[0]
    assert loss == pytest.approx(-np.log(np.where(labels, p, 1 - p)).mean(), rel=1e-4)


def test_the_signal_plot_has_time_across():
    ax = plots.signal_with_relevance(X[0], X[0], sampling_rate_hz=10, time_axis=1)
    assert_close(ax.lines[0].get_ydata(), X[0].mean(axis=0), 1e-6)


def test_the_heatmap_has_time_across():
    for options in ({"time_axis": 1}, {"channels": ["a", "b", "c"]}):
        assert np.array_equal(plots.heatmap(X[0], **options).images[0].get_array(), X[0])
