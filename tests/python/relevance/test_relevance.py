import networks
import numpy as np
import pytest
from networks import with_biases

import gaitlens as gl
import slow
from gaitlens import nn, relevance
from slow import assert_close

RNG = np.random.default_rng(0)
NETWORK = networks.sequential(dtype="float64")
X = networks.examples(NETWORK)
BOUNDED = ("deep_taylor_bounded", "lrp_epsilon_gamma_box")


def explained(network, x, method, **settings):
    return gl.explain(network, x, method, **(networks.BOUNDS if method in BOUNDED else {}) | settings)


def by_kind(dense, convolution, first=None):
    return lambda node: first if first and node["name"] == "c1" else dense if node["op"] == "dense" else convolution


def same(name, **settings):
    return by_kind((name, settings), (name, settings))


A, B, EPSILON, Z_PLUS = (
    ("alpha_beta", {"alpha": 1}),
    ("alpha_beta", {"alpha": 2}),
    ("epsilon", {"epsilon": 0.1}),
    ("z_plus", {}),
)


@pytest.mark.parametrize(
    ("method", "settings", "formula"),
    [
        ("lrp_z", {}, same("epsilon", epsilon=0)),
        ("lrp_epsilon", {"epsilon": 0.05}, same("epsilon", epsilon=0.05)),
        ("lrp_alpha_beta", {"alpha": 3, "bias": "split"}, same("alpha_beta", alpha=3, bias="split")),
        ("lrp_alpha_beta", {"beta": 1, "bias": "none"}, same("alpha_beta", alpha=2, bias="none")),
        ("lrp_z_plus", {}, same("z_plus")),
        ("lrp_gamma", {"gamma": 0.4}, same("gamma", gamma=0.4)),
        ("lrp_flat", {}, same("flat")),
        ("lrp_w_square", {}, same("w_square")),
        ("lrp_preset_a", {}, by_kind(EPSILON, A)),
        ("lrp_preset_b", {}, by_kind(EPSILON, B)),
        ("lrp_spf", {}, by_kind(EPSILON, A, ("flat", {}))),
        ("lrp_preset_b_flat", {}, by_kind(EPSILON, B, ("flat", {}))),
        ("deep_taylor", {}, same("z_plus")),
        ("deep_taylor_bounded", {}, by_kind(Z_PLUS, Z_PLUS, ("bounded", networks.BOUNDS))),
        (
            "lrp_epsilon_gamma_box",
            {},
            by_kind(("epsilon", {"epsilon": 1e-6}), ("gamma", {"gamma": 0.25}), ("bounded", networks.BOUNDS)),
        ),
        (
            "lrp_z",
            {"rules": {"c1": "w_square", "c2": relevance.Rule("gamma", gamma=1)}},
            by_kind(("epsilon", {"epsilon": 0}), ("gamma", {"gamma": 1}), ("w_square", {})),
        ),
    ],
)
def test_each_rule_matches_its_published_formula_and_its_ledger_balances(method, settings, formula):
    found = explained(NETWORK, X[:1], method, **settings)
    assert found.score[0] > 0
    assert_close(
        found.relevance[0],
        slow.lrp(NETWORK, X[0], found.target[0], formula, equal_shares=method.startswith("deep")),
        1e-7,
    )
    ledger = found.ledger
    assert_close(ledger["relevance_out"] + ledger["bias"] + ledger["stabiliser"], ledger["relevance_in"])
    assert ledger["relevance_in"].iloc[0] == pytest.approx(found.score[0])
    assert ledger["relevance_out"].iloc[-1] == pytest.approx(found.relevance.sum())


def test_the_ledger_lists_each_rule_and_what_bias_and_stabiliser_took():
    found = gl.explain(NETWORK, X[:1], "lrp_spf", target=2)
    ledger = found.ledger.set_index("layer")
    assert ledger["rule"][["out", "d1", "c2", "c1"]].tolist() == [
        "epsilon(0.1)",
        "epsilon(0.1)",
        "alpha1_beta0",
        "flat",
    ]
    logit = found.score[0]
    ratio = logit / (logit + 0.1 * np.sign(logit))
    assert ledger["bias"]["out"] == pytest.approx(ratio * NETWORK.parameters()["out.bias"][2])
    assert ledger["stabiliser"]["out"] == pytest.approx(logit * (1 - ratio))


def test_deep_taylor_sums_to_the_logit_whatever_the_biases():
    for network in networks.cnns("float64").values():
        found = gl.explain(network, X, "deep_taylor")
        assert found.relevance.min() >= 0
        assert_close(
            found.relevance.sum(axis=(1, 2)), np.maximum(found.score, 0), 0.02
        )  # less what falls on dead windows
        assert not found.ledger["bias"].any()


def test_deepexplain_epsilon_acts_once_at_each_activation():
    network = with_biases(
        nn.sequential((4,), [nn.Dense(6, name="a"), nn.Tanh(), nn.Dense(2, name="b")], dtype="float64")
    )
    x, p = RNG.normal(size=(3, 4)), network.parameters()
    z = x @ p["a.weight"] + p["a.bias"]
    expected = x * ((np.tanh(z) / (z + 0.1 * np.sign(z)) * p["b.weight"][:, 1]) @ p["a.weight"].T)
    assert_close(gl.explain(network, x, target=1, form="deepexplain", epsilon=0.1).relevance, expected)


def test_the_lstm_rule_gives_all_to_the_signal():
    network, x = with_biases(nn.sequential((6, 2), [nn.LSTM(3, name="l")], dtype="float64")), RNG.normal(size=(1, 6, 2))
    p = slow.parameters_of(network, {"name": "l"})
    steps, expected = list(slow.lstm_steps(x[0], p)), np.zeros((6, 2))
    at_hidden, at_cell = steps[-1]["h"] * [0, 1, 0], 0
    for t, step in reversed(list(enumerate(steps))):
        ratio = (at_cell + at_hidden) / (step["c"] + 0.01 * np.sign(step["c"]))
        through = ratio * step["i"] * np.tanh(step["z"]) / (step["z"] + 0.01 * np.sign(step["z"]))
        expected[t] = x[0, t] * (p["weight"][:, 9:] @ through)
        at_cell, at_hidden = ratio * step["f"] * step["c_before"], step["h_before"] * (p["recurrent"][:, 9:] @ through)
    assert_close(gl.explain(network, x, target=1, epsilon=0.01).relevance[0], expected)


def test_gradient_methods():
    gradient = gl.explain(NETWORK, X, "gradient", 1).relevance
    direction = RNG.normal(size=X.shape)
    assert_close(
        (gradient * direction).sum(axis=(1, 2)),
        (NETWORK.forward(X + 1e-7 * direction) - NETWORK.forward(X - 1e-7 * direction))[:, 1] / 2e-7,
        1e-6,
    )
    assert_close(gl.explain(NETWORK, X, "gradient_x_input", 1).relevance, gradient * X)
    assert_close(gl.explain(NETWORK, X, "lrp_z", 1).relevance, gradient * X)
    assert_close(gl.explain(NETWORK, X, "smoothgrad", 1, noise=0, samples=3).relevance, gradient)


def test_smoothgrad_of_a_step_is_the_normal_distribution():
    from scipy.stats import norm

    x = np.array([[-1.0, 0.2, 1.0]])
    found = gl.explain(nn.sequential((3,), [nn.ReLU()], dtype="float64"), x, "smoothgrad", 1, noise=0.25, samples=4000)
    assert found.relevance[0, 1] == pytest.approx(norm.cdf(0.2 / 0.5), abs=0.02)


@pytest.mark.parametrize("method", relevance.METHODS)
def test_conv1d_and_its_conv2d_twin_agree_alone_and_in_a_batch(method):
    flat = with_biases(
        nn.sequential(
            (12, 3),
            [
                nn.Conv1D(4, 3, padding="same", name="c"),
                nn.ReLU(),
                nn.AvgPool1D(2),
                nn.Flatten(),
                nn.Dense(3, name="d"),
            ],
            dtype="float64",
        )
    )
    tall = nn.sequential(
        (12, 1, 3),
        [
            nn.Conv2D(4, (3, 1), padding="same", name="c"),
            nn.ReLU(),
            nn.AvgPool2D((2, 1)),
            nn.Flatten(),
            nn.Dense(3, name="d"),
        ],
        dtype="float64",
    )
    tall.set_parameters(flat.parameters() | {"c.weight": flat.parameters()["c.weight"][:, None]})
    before = flat.parameters()
    found = explained(flat, X[:, :12], method).relevance
    assert found.any()
    assert_close(explained(tall, X[:, :12, None], method).relevance[:, :, 0], found)
    assert_close(explained(flat, X[2:, :12], method).relevance, found[2:])
    np.testing.assert_array_equal(explained(flat, X[:, :12], method).relevance, found)
    assert all(np.array_equal(value, before[key]) for key, value in flat.parameters().items())


@pytest.mark.parametrize(
    "layer", [nn.ELU, nn.LeakyReLU, nn.Sigmoid, nn.Tanh, nn.BatchNorm, lambda name: nn.LSTM(3, name=name)]
)
def test_every_pair_of_layer_and_method_works_or_names_the_layer(layer):
    network = nn.sequential((24, 3), [nn.Conv1D(4, 3), layer(name="odd"), nn.Flatten(), nn.Dense(9)])
    refused = set()
    for method in relevance.METHODS:
        try:
            assert explained(network, X, method).relevance.any()
        except ValueError as error:
            assert "layer 'odd'" in str(error)
            refused.add(method)
    for_relu_only = {"deep_taylor", "deep_taylor_bounded", "deconvnet", "guided_backprop"}
    is_recurrent = network.description()["nodes"][2]["op"] == "lstm"
    assert refused == (set() if layer is nn.BatchNorm else for_relu_only | ({"deeplift"} if is_recurrent else set()))


def test_two_inputs_get_a_map_each_and_each_a_first_layer():
    b = nn.Builder()
    streams = [
        b.chain(
            [nn.Dropout(0.5), nn.Conv1D(4, 3, bias=False, name=name + "1"), nn.ReLU(), nn.Flatten()],
            b.input(shape, name),
        )
        for name, shape in (("a", (8, 2)), ("b", (6, 3)))
    ]
    network = b.build(b.add(nn.Dense(2, bias=False), b.add(nn.Concatenate(), *streams)), dtype="float64")
    x = {"b": RNG.normal(size=(1, 6, 3)), "a": RNG.normal(size=(1, 8, 2))}
    found = gl.explain(network, x, "lrp_spf", epsilon=0)
    assert {name: part.shape for name, part in found.relevance.items()} == {
        name: part.shape for name, part in x.items()
    }
    assert found.relevance["a"].sum() + found.relevance["b"].sum() == pytest.approx(found.score[0])
    assert found.ledger.set_index("layer")["rule"][["a1", "b1"]].tolist() == ["flat", "flat"]


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_results_are_finite_on_deep_residual_nets_zero_input_and_cancelling_sums(dtype):
    b = nn.Builder()
    node = b.input((10, 4))
    for _ in range(50):
        node = b.add(
            nn.Add(), node, b.chain([nn.Conv1D(4, 3, padding="same"), nn.BatchNorm(), nn.ReLU(), nn.Dense(4)], node)
        )
    network = b.build(b.add(nn.GlobalAvgPool(), node), dtype=dtype)
    x = np.stack([RNG.normal(size=(10, 4)), np.zeros((10, 4)), np.tile([[1.0], [-1.0]], (5, 4))])
    for method in ("lrp_z", "lrp_epsilon", "lrp_spf", "deep_taylor", "lrp_gamma"):
        assert np.isfinite(gl.explain(network, x, method).relevance).all()


def test_an_add_whose_branches_have_opposite_signs():
    b = nn.Builder()
    network = b.build(b.add(nn.Add(), b.input((1,), "up"), b.input((1,), "down")))
    for method, settings, expected in (
        ("lrp_z", {}, [3, -1]),
        ("deep_taylor", {}, [2, 0]),
        ("deep_taylor", {"add": "copy"}, [2, 2]),
    ):
        assert np.ravel(gl.explain(network, [[[3.0]], [[-1.0]]], method, **settings).relevance).tolist() == expected


@pytest.mark.parametrize(("padding", "folded"), [("valid", True), ("same", False)])
def test_an_input_batch_norm_folds_only_where_borders_allow(padding, folded):
    layers = [
        nn.BatchNorm(epsilon=2, name="norm"),
        nn.Conv2D(3, 3, padding=padding, bias=False),
        nn.BatchNorm(epsilon=2, name="norm2"),
        nn.ReLU(),
        nn.Flatten(),
    ]
    network, x = with_biases(nn.sequential((6, 5, 2), layers, dtype="float64")), RNG.normal(size=(2, 6, 5, 2))
    assert_close(network.fold_batch_norm().forward(x), slow.forward(network, x))
    found = gl.explain(network, x, "lrp_z")
    assert (found.ledger.set_index("layer")["rule"][["norm", "norm2"]] == "folded").tolist() == [folded, True]
    assert_close(found.relevance, gl.explain(network, x, "gradient_x_input").relevance)


def test_negative_outputs_differences_and_hidden_layers():
    logits = NETWORK.forward(X)
    lowest = gl.explain(NETWORK, X, "lrp_z", logits.argmin(axis=1), layers=["relu_3"])
    assert (lowest.score < 0).all()
    hidden = slow.activations(NETWORK, X[0])["relu_3"]
    assert_close(lowest.layers["relu_3"][0], hidden * NETWORK.parameters()["out.weight"][:, lowest.target[0]])
    difference = gl.explain(NETWORK, X, target=0, versus=3)
    assert_close(difference.score, logits[:, 0] - logits[:, 3])
    assert_close(
        difference.relevance, gl.explain(NETWORK, X, target=0).relevance - gl.explain(NETWORK, X, target=3).relevance
    )


def test_an_all_zero_map_comes_with_its_reason():
    dead = nn.sequential((24, 3), [nn.Dense(2, name="d"), nn.ReLU(), nn.Flatten(), nn.Dense(1, name="out")])
    dead.set_parameters({"d.bias": [-99, -99], "out.bias": [1]})
    cases = [
        (NETWORK, X, "deep_taylor", NETWORK.forward(X).argmin(axis=1), "positive scores only"),
        (NETWORK, 0 * X, "lrp_z", 0, "input is all zeros"),
        (dead, X, "lrp_z", 0, "layer 'out'"),
    ]
    for network, x, method, target, reason in cases:
        with pytest.warns(UserWarning, match=reason):
            assert reason in gl.explain(network, x, method, target).empty_maps[2]


def test_new_weights_are_explained_not_the_old_ones():
    network = networks.sequential()
    before = gl.explain(network, X, "lrp_z", 0).relevance
    network.set_parameters({"out.weight": 2 * network.parameters()["out.weight"]})
    assert_close(gl.explain(network, X, "lrp_z", 0).relevance, 2 * before, 1e-4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "lrp"}, "the methods are"),
        ({"target": 4}, "numbered 0 to 3"),
        ({"target": [0, 1]}, "2 targets for 3 examples"),
        ({"target": 1.5}, "integer position"),
        ({"eps": 1}, "no setting 'eps'"),
        ({"epsilon": -1}, "epsilon must be"),
        ({"rules": {"relu_1": "flat"}}, "layer 'relu_1'"),
        ({"rules": {"c2": "bounded"}}, "for first layers"),
        ({"layers": ["c9"]}, "no layer 'c9'"),
        ({"method": "deep_taylor_bounded"}, "outside the bounded rule's range"),
    ],
)
def test_bad_requests_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        gl.explain(NETWORK, X, **options)


def test_results_convert_to_pandas():
    found = gl.explain(NETWORK, X)
    assert found.to_frame().loc[(1, 5)].tolist() == found.relevance[1, 5].tolist()
    assert_close(sum(found.ledger_of(i)["bias"] for i in range(3)), found.ledger["bias"])


def test_the_quantus_adapter_speaks_channels_first():
    maps = relevance.for_quantus(NETWORK, "lrp_z")["explain_func"](
        model=None, inputs=X.transpose(0, 2, 1), targets=[0, 1, 2]
    )
    assert_close(maps.transpose(0, 2, 1), gl.explain(NETWORK, X, "lrp_z", [0, 1, 2]).relevance)


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize(
    ("shape", "layer"),
    [
        ((60, 6), nn.Conv1D(7, 5, padding="same")),
        ((31, 3), nn.Conv1D(20, 4, stride=2, dilation=2)),
        ((9, 7, 2), nn.Conv2D(5, (3, 2), stride=(1, 2), padding="same")),
    ],
)
def test_the_flat_rule_equals_w_square_where_every_weight_has_one_size(shape, layer, dtype):
    """The flat rule has a shorter way of its own."""
    network = nn.sequential(shape, [layer, nn.ReLU(), nn.Flatten(), nn.Dense(2)], dtype=dtype)
    first = next(iter(network.parameters()))
    network.set_parameters({first: 0.5 * np.sign(network.parameters()[first])})
    x = np.random.default_rng(1).normal(size=(3, *shape))
    flat, squared = (gl.explain(network, x, rules={first.split(".")[0]: rule}) for rule in ("flat", "w_square"))
    assert_close(flat.relevance, squared.relevance, 1e-5)
    assert np.abs(flat.relevance - gl.explain(network, x).relevance).max() > 1e-3
