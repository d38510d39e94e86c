import networks
import numpy as np
import pytest

import gaitlens as gl
from gaitlens import relevance
from slow import assert_close

NETWORK = networks.sequential(dtype="float64")
X = networks.examples(NETWORK)


@pytest.mark.parametrize(
    ("region", "cells"), [((7, 7), np.s_[14:21, 14:18]), ((5, 7), np.s_[15:20, 14:18]), ((7, 1), np.s_[14:21, 16:17])]
)
def test_exactly_the_top_region_changes_even_where_regions_do_not_fit(region, cells):
    x = np.random.default_rng(0).normal(size=(1, 500, 18))
    maps, expected = np.zeros((2, *x.shape))
    maps[0, 17, 16], expected[0][cells] = 1, 1
    for fill in ("noise", "zero", "mean"):
        changed = relevance.perturb(x, maps, 1, region=region, fill=fill)
        np.testing.assert_array_equal(changed != x, expected)
    assert_close(changed[0][cells], np.full(x[0][cells].shape, x[0][cells].mean()))
    np.testing.assert_array_equal(
        relevance.perturb(x, -maps, 1, region=region, order="least_relevant_first") != x, expected
    )
    assert relevance.perturb(x, maps, 216, noise=2.0).std() == pytest.approx(2, rel=0.03)


@pytest.mark.parametrize("order", ["most_relevant_first", "least_relevant_first", "random"])
def test_curves_are_the_outputs_on_perturbed_input(order):
    found = gl.explain(NETWORK, X)
    curves = gl.perturbation_analysis(NETWORK, X, found, order=order, region=(5, 2), steps=4, regions_per_step=2)
    logits = np.stack(
        [
            NETWORK.forward(relevance.perturb(X, found.relevance, 2 * k, order=order, region=(5, 2)) if k else X)
            for k in range(5)
        ],
        axis=1,
    )
    expected = logits[np.arange(3), :, found.target]
    assert_close(curves.scores, expected)
    assert_close(curves.accuracy, (logits.argmax(axis=2) == found.target[:, None]).mean(axis=0))
    assert curves.score_area == pytest.approx((expected[:, :1] - expected).mean())
    assert list(curves.to_frame()) == ["accuracy", "score"]


def test_too_many_steps_and_wrong_shapes_are_named():
    with pytest.raises(ValueError, match="more than the 4 regions"):
        gl.perturbation_analysis(NETWORK, X, X)
    with pytest.raises(ValueError, match="must share one shape"):
        gl.perturbation_analysis(NETWORK, X, X[:2], steps=2)


def test_the_checks_tell_good_maps_from_bad():
    from scipy.stats import spearmanr

    a, b = (gl.explain(NETWORK, X, target=target).relevance for target in (0, 1))
    assert relevance.agreement([a, b]) == pytest.approx(
        np.mean([spearmanr(p.ravel(), q.ravel())[0] for p, q in zip(a, b, strict=True)])
    )
    assert relevance.concentration([[3, -3, 1, 1]], [1, 1, 0, 0]) == 1.5
    table = relevance.randomisation_check(NETWORK, X, "gradient")
    assert table["randomised_down_to"].tolist() == ["out", "d1", "c2", "c1"]
    assert abs(table["correlation"].iloc[-1]) < 0.3
    assert (
        relevance.randomisation_check(NETWORK, X, "gradient_x_input")["correlation_of_sizes"].iloc[-1] > 0.3
    )  # the input shows through
