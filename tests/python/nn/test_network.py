import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from networks import with_biases

import gaitlens as gl
import slow
from gaitlens import _core, nn
from slow import assert_close

RNG = np.random.default_rng(0)


@st.composite
def graphs(draw, relu_only=False):
    """Random branching networks over (time, channels) or (time, columns, channels)."""
    shape = (draw(st.integers(9, 30)), *draw(st.lists(st.integers(3, 5), max_size=1)), draw(st.integers(1, 5)))
    conv, pools = (
        (nn.Conv1D, (nn.MaxPool1D, nn.AvgPool1D)) if len(shape) == 2 else (nn.Conv2D, (nn.MaxPool2D, nn.AvgPool2D))
    )
    padding, small = st.sampled_from(["same", "causal"]), st.integers(1, 3)
    builder = nn.Builder()
    node, channels = builder.input(shape), shape[-1]
    for kind in draw(
        st.lists(
            st.sampled_from(["conv", "pool", "activation", "norm", "add", "concatenate", "dense"]),
            min_size=1,
            max_size=6,
        )
    ):
        if kind == "conv":
            channels = draw(st.integers(1, 19))
            node = builder.add(
                conv(
                    channels,
                    draw(st.integers(1, 5)),
                    stride=draw(small),
                    dilation=draw(small),
                    padding=draw(padding),
                    bias=not relu_only,
                ),
                node,
            )
        elif kind == "pool":
            node = builder.add(draw(st.sampled_from(pools))(draw(small), stride=draw(small), padding="same"), node)
        elif kind == "activation":
            node = builder.add(
                nn.ReLU()
                if relu_only
                else draw(st.sampled_from([nn.ReLU, nn.ELU, nn.LeakyReLU, nn.Tanh, nn.Sigmoid]))(),
                node,
            )
        elif kind == "norm":
            node = builder.chain([*[nn.BatchNorm()] * (not relu_only), nn.Dropout(0.2)], node)
        elif kind == "dense":
            node = builder.add(nn.Dense(channels := draw(st.integers(1, 9)), bias=not relu_only), node)
        else:
            branch = builder.chain([conv(channels, 2, padding="same", bias=not relu_only), nn.ReLU()], node)
            node = builder.add(nn.Add() if kind == "add" else nn.Concatenate(), node, branch)
            channels *= 1 if kind == "add" else 2
    head = draw(st.sampled_from([nn.Flatten, nn.GlobalAvgPool, nn.GlobalMaxPool]))()
    network = builder.build(
        builder.chain([head, nn.Dense(3, bias=not relu_only)], node), seed=draw(st.integers(0, 99)), dtype="float64"
    )
    return with_biases(network), np.random.default_rng(0).normal(size=(4, *shape))


def gradient_error(network, x, y, **options):
    """The engine's derivative along one random direction in all parameters, against a central difference."""
    batch, start = np.arange(len(y)), network.parameters()
    gradient = nn.Trainer(network, x, y, **options).gradient(batch)[1]
    direction = {
        key: np.random.default_rng(2).normal(size=value.shape)
        for key, value in start.items()
        if not key.endswith(("mean", "variance"))
    }

    def loss(step):
        moved = network.astype("float64")
        moved.set_parameters({key: start[key] + step * change for key, change in direction.items()})
        return nn.Trainer(moved, x, y, **options).gradient(batch)[0]

    return abs(
        sum((gradient[key] * change).sum() for key, change in direction.items()) - (loss(1e-7) - loss(-1e-7)) / 2e-7
    )


@given(graphs())
def test_random_graphs_match_the_slow_layers_alone_and_in_a_batch(case):
    network, x = case
    expected = slow.forward(network, x)
    assert_close(network.forward(x), expected)
    assert_close(network.astype("float32").forward(x), expected, 1e-4)
    assert_close(network.fold_batch_norm().forward(x), expected)
    assert_close(gl.explain(network, x[2:3], "lrp_spf").relevance, gl.explain(network, x, "lrp_spf").relevance[2:3])


@given(graphs())
def test_random_graphs_have_the_gradients_of_finite_differences(case):
    network, x = case
    assert gradient_error(network, x, np.array([0, 1, 2, 1])) < 1e-5


@given(graphs(relu_only=True))
def test_random_graphs_without_biases_conserve_relevance(case):
    network, x = case
    found = gl.explain(network, x, "lrp_z")
    assert_close(found.relevance.reshape(4, -1).sum(axis=1), found.score, 1e-7)


@given(case=graphs())
def test_random_graphs_survive_saving_and_pickling(case, tmp_path_factory):
    network, x = case
    network.save(path := tmp_path_factory.getbasetemp() / "random.safetensors")
    for again in (gl.load(path), pickle.loads(pickle.dumps(network))):
        assert again.dtype == network.dtype
        np.testing.assert_array_equal(again.forward(x), network.forward(x))


@pytest.mark.parametrize("sequences", [False, True])
def test_lstm(sequences):
    network = with_biases(
        nn.sequential(
            (7, 3), [nn.Dense(4), nn.LSTM(5, return_sequences=sequences), nn.Flatten(), nn.Dense(3)], dtype="float64"
        )
    )
    x = RNG.normal(size=(4, 7, 3))
    assert_close(network.forward(x), slow.forward(network, x))
    assert gradient_error(network, x, np.array([0, 1, 2, 1])) < 1e-6


@pytest.mark.parametrize("before", [[], [nn.Dense(16)]], ids=["first", "later"])
def test_lstm_gradients_as_the_first_layer_and_before_batch_norm(before):
    layers = [*before, nn.LSTM(4, return_sequences=True), nn.BatchNorm(), nn.Flatten(), nn.Dense(2)]
    network = with_biases(nn.sequential((10, 16), layers, dtype="float64"))
    assert gradient_error(network, RNG.normal(size=(64, 10, 16)), np.arange(64) % 2, batch_size=64) < 1e-6


def test_rate_factors_scale_one_layers_update_and_no_other():
    layers = [nn.Dense(5, name="first"), nn.Tanh(), nn.Dense(4, name="second"), nn.Tanh(), nn.Dense(2, name="third")]
    network, x = nn.sequential((3,), layers, dtype="float64"), RNG.normal(size=(6, 3))

    def update(**factors):
        trainer = nn.Trainer(network, x, np.arange(6) % 2, weight_decay=0.1, rate_factors=factors)
        trainer.step(range(6))
        return {key: value - network.parameters()[key] for key, value in trainer.network().parameters().items()}

    plain, scaled = update(), update(first=0, second=0.25)
    for key, change in plain.items():
        assert change.any()
        assert_close(scaled[key], change * {"first": 0, "second": 0.25, "third": 1}[key.split(".")[0]])
    with pytest.raises(ValueError, match="fourth"):
        update(fourth=1)


def test_a_failed_step_leaves_nothing_behind():
    network = nn.sequential((3,), [nn.Dense(1, name="out")])
    x, y = np.array([[1, 2, 3], [1e30, 0, 0]], dtype="f4"), np.array([0.5, 1.0])
    failed, fresh = (nn.Trainer(network, x, y, loss="squared_error") for _ in range(2))
    with pytest.raises(ValueError, match="diverged"):
        failed.step([1])
    assert_close(failed.gradient([0])[1]["out.weight"], fresh.gradient([0])[1]["out.weight"])


def test_training_refuses_extra_features_changed_labels_and_absurd_padding():
    network, y = nn.sequential((3,), [nn.Dense(2)]), np.array([0, 1], dtype="f4")
    with pytest.raises(ValueError, match=r"must be shaped \(examples, 3\)"):
        nn.train(network, np.ones((2, 5)), y)
    trainer = nn.Trainer(network, np.ones((2, 3)), y)
    y[0] = 1e12
    with pytest.raises(ValueError, match="example 0 has changed"):
        trainer.step([0, 1])
    with pytest.raises(ValueError, match="smaller window or dilation"):
        nn.sequential((8, 4), [nn.Conv1D(2, 2, dilation=2**19, padding="same")])


def test_valid_padding_with_unequal_axes():
    layers = [
        nn.Conv2D(5, (4, 2), stride=(2, 1), dilation=(1, 2)),
        nn.MaxPool2D((3, 2), stride=(2, 1)),
        nn.GlobalAvgPool(over="time"),
        nn.Flatten(),
    ]
    network, x = with_biases(nn.sequential((17, 8, 2), layers, dtype="float64")), RNG.normal(size=(2, 17, 8, 2))
    assert_close(network.forward(x), slow.forward(network, x))
    assert gradient_error(network, x, np.array([0, 7])) < 1e-6


def test_a_shared_layer_matches_two_copies_with_equal_weights():
    def build(first, second):
        return nn.sequential((12, 4), [first, nn.ReLU(), second, nn.GlobalAvgPool()], dtype="float64")

    layer = nn.Conv1D(4, 3, name="c")
    shared, copies = with_biases(build(layer, layer)), build(nn.Conv1D(4, 3, name="a"), nn.Conv1D(4, 3, name="b"))
    copies.set_parameters({name + key[1:]: value for key, value in shared.parameters().items() for name in "ab"})
    x = RNG.normal(size=(2, 12, 4))
    assert list(shared.parameters()) == ["c.weight", "c.bias"]
    assert_close(gl.explain(shared, x).relevance, gl.explain(copies, x).relevance)
    assert gradient_error(shared, x, np.array([0, 1])) < 1e-6


@pytest.mark.parametrize("name", _core.instruction_sets())
def test_each_instruction_set_on_odd_sizes(name, monkeypatch):
    monkeypatch.setenv("GAITLENS_ISA", name)
    assert gl.instruction_set() == name
    network = with_biases(
        nn.sequential(
            (47, 7),
            [
                nn.Conv1D(19, 5, padding="same"),
                nn.Tanh(),
                nn.MaxPool1D(2),
                nn.Conv1D(67, 3),
                nn.ELU(),
                nn.Flatten(),
                nn.Dense(3),
            ],
        )
    )
    x = RNG.normal(size=(5, 47, 7))
    assert_close(network.forward(x), slow.forward(network, x), 1e-5)


def test_any_dtype_or_stride_gives_the_same_result():
    network = nn.sequential((6, 4), [nn.Conv1D(3, 3), nn.Flatten()])
    x = RNG.integers(-9, 9, (5, 6, 4)).astype("float32")
    unaligned = np.frombuffer(b"\0" + x.tobytes(), "float32", offset=1).reshape(x.shape)
    for other in (
        x.astype("int8"),
        x.astype(">f8"),
        np.asfortranarray(x),
        x.repeat(2, 2)[:, :, ::2],
        x[::-1].copy()[::-1],
        x.tolist(),
        unaligned,
    ):
        np.testing.assert_array_equal(network.forward(other), network.forward(x))


def test_input_of_the_right_layout_is_not_copied():
    import tracemalloc

    network, x = nn.sequential((500, 18), [nn.GlobalAvgPool()]), np.zeros((200, 500, 18), "float32")
    peaks = []
    for given_array in (x, x.astype(float)):
        tracemalloc.start()
        network.forward(given_array)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[0] < x.nbytes / 50 and peaks[1] >= x.nbytes


def test_initial_weights_are_glorot_uniform():
    values = nn.sequential((50, 30), [nn.Conv1D(40, 5, name="c")]).parameters()
    limit = np.sqrt(6 / (5 * 30 + 5 * 40))
    assert values["c.weight"].shape == (5, 30, 40) and not values["c.bias"].any()
    assert 0.99 * limit < np.abs(values["c.weight"]).max() <= limit
    assert values["c.weight"].std() == pytest.approx(limit / np.sqrt(3), rel=0.03)


@pytest.mark.parametrize(
    ("x", "message"),
    [
        (np.zeros((2, 4, 6)), r"must be shaped \(examples, 6, 4\), but is \(2, 4, 6\)"),
        (np.zeros((6, 4)), "add a first axis"),
        (np.zeros((0, 6, 4)), "is empty"),
        (np.where(np.arange(48).reshape(2, 6, 4) == 37, np.nan, 0), "NaN at example 1, frame 3, channel 1"),
        (np.full((1, 6, 4), np.inf), "infinite"),
        (np.full((1, 6, 4), 3e38), "overflowed"),
        (np.zeros((1, 6, 4), complex), "real numbers"),
        ([[1, 2], [3]], "rectangular"),
    ],
)
def test_bad_input_is_named(x, message):
    with pytest.raises(ValueError, match=message):
        nn.sequential((6, 4), [nn.GlobalAvgPool()]).forward(x)


@pytest.mark.parametrize(
    ("layers", "message"),
    [
        ([nn.Conv1D(2, 9, name="wide")], r"layer 'wide' \(conv1d\): its window spans 9"),
        ([nn.Conv1D(2, 3, stride=0)], "stride must be a whole number from 1"),
        ([nn.Conv1D(2, 3, padding="full")], "padding must be one of"),
        ([nn.Conv2D(2, 3)], r"\(time, columns, channels\)"),
        ([nn.Dropout(1.5)], "rate must be"),
        ([nn.ReLU(name="a"), nn.ReLU(name="a")], "name of its own"),
        ([nn.Dense(2**28), nn.Dense(2**28)], "must hold between"),
    ],
)
def test_bad_layers_are_named(layers, message):
    with pytest.raises(ValueError, match=message):
        nn.sequential((6, 4), layers)


def test_refused_parameters_change_nothing():
    network = nn.sequential((3,), [nn.Dense(2, name="d")])
    for values, message in (
        ({"d.weight": np.zeros((2, 3))}, r"\(3, 2\)"),
        ({"e": 1}, "d.weight, d.bias"),
        ({"d.weight": np.full((3, 2), np.nan)}, "NaN"),
    ):
        with pytest.raises(ValueError, match=message):
            network.set_parameters({"d.bias": [1, 1], **values})
    assert not network.parameters()["d.bias"].any()


def test_cuda_never_falls_back_silently():
    try:
        network = nn.sequential((3,), [nn.Dense(2)], device="cuda")
    except ValueError as error:
        assert "no usable GPU" in str(error) or "no CUDA backend" in str(error)
        with pytest.raises(ValueError, match=r"GPU|CUDA"):
            gl.CycleClassifier(device="cuda").fit(np.zeros((2, 101, 3)), [0, 1])
    else:
        assert_close(network.forward(np.eye(3)), network.to("cpu").forward(np.eye(3)), 1e-6)


def test_relevance_keeps_the_exact_zeros_that_fast_convolution_would_lose():
    network, x = nn.sequential((40, 16), [nn.Conv1D(16, 5), nn.Flatten()]), np.zeros((1, 40, 16), "f4")
    x[0, 9] = np.random.default_rng(0).normal(size=16)
    direct = gl.explain(network, x).output.reshape(36, 16)
    assert np.flatnonzero(direct.any(axis=1)).tolist() == [5, 6, 7, 8, 9]
    np.testing.assert_allclose(network.forward(x).reshape(36, 16), direct, atol=1e-5 * np.abs(direct).max())
