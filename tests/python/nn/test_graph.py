import networks
import numpy as np
import pytest
from gaitlens.skeletons import SKELETONS
from networks import SKELETON, with_biases
from scipy.sparse.csgraph import connected_components
from scipy.special import softmax

import gaitlens as gl
from gaitlens import nn
from slow import assert_close

RNG = np.random.default_rng(0)


@pytest.mark.parametrize("signed", [False, True])
@pytest.mark.parametrize(
    "method", ["lrp_epsilon", "lrp_z_plus", "lrp_alpha_beta", "lrp_gamma", "deep_taylor", "deep_taylor_bounded"]
)
def test_a_fixed_graph_layer_equals_its_dense_equivalent(method, signed):
    adjacency = SKELETON.adjacency() * (RNG.choice([-1, 1], (5, 3, 5)) if signed else 1)
    tail = [nn.ReLU(), nn.Flatten(), nn.Dense(6, name="out")]
    graph = with_biases(nn.sequential((4, 5, 3), [nn.GraphConv(2, adjacency, name="g"), *tail], dtype="float64"))
    dense, p = nn.sequential((4, 15), [nn.Dense(10, name="g"), *tail], dtype="float64"), graph.parameters()
    dense.set_parameters(
        p
        | {
            "g.weight": np.einsum("vku,kcd->ucvd", adjacency, p["g.weight"]).reshape(-1, 10),
            "g.bias": np.tile(p["g.bias"], 5),
        }
    )
    x, settings = RNG.normal(size=(2, 4, 5, 3)), networks.BOUNDS if "bounded" in method else {}
    assert_close(
        gl.explain(graph, x, method, **settings).relevance.reshape(2, 4, -1),
        gl.explain(dense, x.reshape(2, 4, -1), method, **settings).relevance,
    )


@pytest.mark.parametrize("bias", [False, True])
@pytest.mark.parametrize("method", ["lrp_alpha_beta", "lrp_gamma", "lrp_w_square"])
def test_rules_on_a_signed_graph_between_relus_equal_those_of_its_dense_equivalent(method, bias):
    adjacency = RNG.normal(size=(5, 1, 5)) if method != "lrp_w_square" else RNG.choice([-1.0, 1.0], (5, 1, 5))
    layers = [nn.ReLU(), nn.GraphConv(2, adjacency, bias=bias, name="g"), nn.ReLU(), nn.Flatten()]
    graph = with_biases(nn.sequential((4, 5, 32), layers, dtype="float64"))
    dense = nn.sequential((4, 160), [nn.ReLU(), nn.Dense(10, bias=bias, name="g"), *layers[2:]], dtype="float64")
    p = graph.parameters()
    dense.set_parameters({"g.weight": np.einsum("vku,kcd->ucvd", adjacency, p["g.weight"]).reshape(-1, 10)})
    if bias:
        dense.set_parameters({"g.bias": np.tile(p["g.bias"], 5)})
    x = RNG.normal(size=(2, 4, 5, 32))
    expected = gl.explain(dense, x.reshape(2, 4, -1), method).relevance
    assert_close(gl.explain(graph, x, method).relevance.reshape(2, 4, -1), expected)


@pytest.mark.parametrize("rectified", [False, True])
@pytest.mark.parametrize("method", ["lrp_alpha_beta", "lrp_z_plus"])
def test_sparse_input_to_a_signed_graph_is_explained_as_accurately_in_float(method, rectified):
    rng, adjacency = np.random.default_rng(0), np.eye(5)[:, None]
    adjacency[0, 0, 1] = -0.5
    layers = [nn.ReLU(), nn.GraphConv(16, adjacency, bias=False), *[nn.ReLU()] * rectified, nn.Flatten(), nn.Dense(2)]
    network = nn.sequential((50, 5, 32), layers)
    x = (rng.random((8, 50, 5, 32)) * (rng.random((8, 50, 5, 32)) < 0.05)).astype("f4")
    single, double = (gl.explain(own, x, method, 0).relevance for own in (network, network.astype("float64")))
    assert np.abs(single - double).max() < 2e-5 * np.abs(double).max()


@pytest.mark.parametrize("channels", [2, 3, 9])
def test_attention_is_the_softmax_of_its_embeddings_products(channels):
    network = with_biases(nn.sequential((12, 5, channels), [nn.GraphAttention(8, name="a")], dtype="float64"))
    x, p = RNG.normal(1, 2, size=(3, 12, 5, channels)), network.parameters()
    source, target = np.einsum("ntvc,cske->sntvke", x, p["a.weight"]) + p["a.bias"][:, None, None, None]
    assert p["a.bias"].all()
    assert_close(network.forward(x), softmax(np.einsum("ntvke,ntuke->nvku", target, source) / 96, axis=-1))


def test_attention_is_constant_by_default_and_halved_under_attnlrp():
    b = nn.Builder()
    x = b.input((4, 5, 3))
    network = b.build(
        b.add(
            nn.GraphConv(2, np.zeros((5, 1, 5)), bias=False, name="g"),
            x,
            b.add(nn.GraphAttention(2, partitions=1, name="a"), x),
        ),
        dtype="float64",
    )
    x, p = RNG.normal(size=(1, 4, 5, 3)), network.parameters()
    source, target = np.einsum("tvc,cse->stve", x[0], p["a.weight"][:, :, 0])
    similarity = np.einsum("tve,tue->vu", target, source) / 8
    attention = softmax(similarity, axis=1)
    paths = (
        attention[3][:, None] * x[0, 0] * p["g.weight"][0, :, 1]
    )  # what each (joint, channel) adds to output (0, 3, 1)
    values = np.zeros((4, 5, 3))
    values[0] = paths
    assert_close(gl.explain(network, x, "lrp_z", 7).relevance[0], values)

    split = gl.explain(network, x, "lrp_z", 7, attention="attnlrp", layers=["a"])
    at_attention = paths.sum(axis=1) / 2
    assert_close(split.layers["a"][0, 3, 0], at_attention)
    ratio = (at_attention - attention[3] * at_attention.sum()) / 2 / 8
    through = np.einsum("u,te,ce->tuc", ratio, target[:, 3], p["a.weight"][:, 0, 0])
    through[:, 3] += np.einsum("u,tue,ce->tc", ratio, source, p["a.weight"][:, 1, 0])
    assert_close(split.relevance[0], values / 2 + x[0] * through)


@pytest.mark.parametrize("output", ["state", "total"])
@pytest.mark.parametrize("method", ["lrp_epsilon", "deep_taylor", "lrp_spf"])
def test_relevance_passes_the_sampler_and_the_mixture_and_is_accounted_for(method, output):
    network = networks.graph("free").astype("float64")
    network.set_parameters(
        {"total_mixture.bias": [0, 0, 1, 1, 0, 0], "state.bias": [1, 0, 0], "state.weight": np.ones((5, 3))}
    )
    found = gl.explain(network, networks.examples(network), method, output=output)
    ledger = found.ledger
    assert found.relevance.any() and "trimmed" in set(ledger["layer"]) and "segment" not in set(ledger["layer"])
    assert found.relevance.sum() + ledger["bias"].sum() + ledger["stabiliser"].sum() == pytest.approx(found.score.sum())


@pytest.mark.parametrize("form", ["free", "paper"])
def test_the_sampler_interpolates_and_only_the_papers_form_is_limited(form):
    b = nn.Builder()
    x, free = b.input((11, 1), "x"), b.input((2,), "free")
    segment = b.add(nn.Segment(form=form, name="segment"), free)
    network = b.build([b.add(nn.Sampler(7, name="sampled"), x, segment), segment], dtype="float64")
    x = RNG.normal(size=(400, 11, 1))
    found = network.forward([x, RNG.normal(0, 6, (400, 2))])
    start, end = found["segment"].T
    assert_close(found["sampled"][0, :, 0], np.interp(10 * np.linspace(start[0], end[0], 7), np.arange(11), x[0, :, 0]))
    assert (start.max() < 0.732 and end.min() > 0.5) == (form == "paper")


def test_the_guided_trimmer_finds_a_burst_that_only_the_label_tells_of():
    rng = np.random.default_rng(0)
    x, labels, starts = rng.normal(0, 0.3, (400, 40, 5, 2)), np.arange(400) % 2, rng.integers(0, 33, 400)
    x += rng.normal(size=(5, 2))
    for window, label, start in zip(x, labels, starts, strict=True):
        window[start : start + 8, 2, label] += 2 * (-1) ** np.arange(8)
    sizes = {"width": 8, "blocks": 1, "hidden": (8,), "epochs": 8}

    def correlation(guided):
        """The mean over seeds, since one seed's lies anywhere from 0.55 to 0.85."""
        scorers = (
            gl.SkeletonScorer(SKELETON, "AT+AGCN", **sizes, guided_trimming=guided, random_state=n) for n in range(6)
        )
        middles = [scorer.fit(x[:300], labels[:300]).segments(x[300:]).mean(axis=1) for scorer in scorers]
        return np.corrcoef([starts[300:], *middles])[0, 1:].mean()

    assert correlation(guided=True) > 0.6 and correlation(guided=False) < 0.35


def test_the_mixture_mean_and_its_gradient():
    network, x = nn.sequential((6,), [nn.MixtureMean()], dtype="float64"), RNG.normal(size=(1, 6))
    assert network.forward(x)[0, 0] == pytest.approx(softmax(x[0, :2]) @ x[0, 2:4])
    steps = 1e-6 * np.eye(6)
    assert_close(
        gl.explain(network, x, "gradient").relevance[0],
        (network.forward(x + steps) - network.forward(x - steps))[:, 0] / 2e-6,
        1e-7,
    )


@pytest.mark.parametrize(
    ("name", "joints"),
    [
        ("helen_hayes", 21),
        ("plug_in_gait", 39),
        ("human36m", 17),
        ("coco", 17),
        ("openpose25", 25),
        ("mediapipe33", 33),
        ("kinect_v2", 25),
    ],
)
def test_built_in_skeletons_are_whole_and_two_sided(name, joints):
    body = SKELETONS[name]
    adjacency = body.adjacency()
    assert adjacency.shape == (joints, 3, joints)
    assert connected_components(adjacency.sum(axis=1))[0] == 1
    assert body.sides().count("left") == body.sides().count("right") >= 6
    assert np.array_equal(np.array(body.mirror())[body.mirror()], np.arange(joints))


def test_partitions_are_normalised_as_in_the_paper():
    adjacency = SKELETON.adjacency()
    assert_close(adjacency[:, 0], np.eye(5) / 1.001)
    assert adjacency[1, 1, 0] == adjacency[0, 2, 1] == pytest.approx(1 / np.sqrt(1.001 * 2.001))
    assert np.count_nonzero(adjacency) == 5 + 2 * 4
