"""The statistics behind gait terms and agreement, against SciPy, statsmodels and simulation."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.linear_model import Ridge
from statsmodels.formula.api import ols

from gaitlens.analyses.terms import relating
from gaitlens.evaluation.replication import Agreement, Likeness, MapSample, Shown

pytestmark = pytest.mark.filterwarnings("error")


def test_correlations_and_slopes_are_scipys_on_the_people_who_have_a_measure():
    rng = np.random.default_rng(0)
    values = rng.normal(size=(40, 2)) * [1, 30]
    scores = values @ [1, -0.02] + rng.normal(size=40)
    values[:7, 1] = scores[-3:] = np.nan
    found = relating.relations(values, scores, np.arange(40), within=False)
    for column, rows in enumerate([slice(0, 37), slice(7, 37)]):
        line = stats.linregress(values[rows, column], scores[rows])
        assert (found.r[column]["value"], found.slope[column]["value"]) == pytest.approx((line.rvalue, line.slope))


def test_within_people_the_slope_is_that_of_fixed_effects():
    rng, people = np.random.default_rng(0), np.repeat(np.arange(12), 5)
    x = rng.normal(size=60) + people
    y = 0.5 * x - 3 * people + rng.normal(size=60)
    fitted = ols("y ~ x + C(person)", pd.DataFrame({"x": x, "y": y, "person": people})).fit()
    assert relating.relations(x[:, None], y, people, within=True).slope[0]["value"] == pytest.approx(fitted.params["x"])
    assert relating.relations(x[:, None], y, people, within=False).slope[0]["value"] < 0


@pytest.mark.parametrize("each", [1, 6])
def test_intervals_hold_the_truth_with_the_person_as_the_unit(each):
    """Within people, each has a slope of their own, so their rows are not independent."""
    rng, people, covered = np.random.default_rng(0), np.repeat(np.arange(20), each), []
    for _ in range(400):
        x = rng.normal(size=len(people))
        y = x * (1 + (each > 1) * rng.normal(size=20)[people]) + rng.normal(size=len(people))
        found = relating.relations(x[:, None], y, people, within=each > 1)
        truths = ((found.slope[0], 1), (found.r[0], (3 if each > 1 else 2) ** -0.5))
        covered.append([estimate["low"] < truth < estimate["high"] for estimate, truth in truths])
    assert np.all(np.mean(covered, axis=0) > 0.925) and np.all(np.mean(covered, axis=0) < 0.99)


def test_the_share_is_out_of_sample():
    rng = np.random.default_rng(0)

    def share(count, signal):
        z, people = rng.normal(size=(count, 15)), np.arange(count)
        scores = signal * z[:, 0] + rng.normal(size=count)
        return relating.share_of_variance(scores, relating.unseen_estimates(z, scores, people), people).value

    assert np.mean([share(24, 0) for _ in range(10)]) < 0  # in the sample, 15 measures would give 0.65
    assert share(600, 3**0.5) == pytest.approx(0.75, abs=0.04)


def test_the_estimates_are_a_ridge_regressions_and_a_persons_twin_row_does_not_leak():
    rng, people = np.random.default_rng(0), np.repeat(np.arange(24), 2)
    z = relating.about_own_means(rng.normal(size=(48, 15)), people)
    shares = []
    for _ in range(20):
        noise = relating.about_own_means(rng.normal(size=48), people)
        shares.append(relating.share_of_variance(noise, relating.unseen_estimates(z, noise, people), people).value)
    assert -0.15 < np.mean(shares) < 0.05  # a penalty that is chosen by leaving rows out gives far less

    scores = z[:, 0] + 0.5 * noise
    unseen = people % 10 == 0
    fits = [Ridge(own).fit(z[~unseen], scores[~unseen], np.full(42, 0.5)) for own in np.logspace(-2, 4, 13)]
    estimates = relating.unseen_estimates(z, scores, people)[unseen]
    assert min(np.abs(fit.predict(z[unseen]) - estimates).max() for fit in fits) < 1e-9


def test_two_traits_of_one_disease_are_not_one_group():
    rng, is_case = np.random.default_rng(0), np.arange(80) % 2 == 1
    first, second = rng.normal(size=(2, 80)) + 6 * is_case
    values = np.column_stack([first, second, -first + 0.2 * rng.normal(size=80)])
    assert np.corrcoef(first, second)[0, 1] > 0.85
    assert sorted(group.tolist() for group in relating.groups_of(values, is_case, 80)) == [[0, 2], [1]]
    assert len(relating.groups_of(rng.normal(size=(4, 12)), is_case[:4], 4)) == 12


def test_agreement_is_pearsons_and_a_low_one_is_warned_of():
    first, noise = np.random.default_rng(0).normal(size=(2, 6, 10, 5))
    second, key = first + 3 * noise, Shown("map", "task")
    pairs = [
        tuple({key: MapSample(maps[rows], maps[rows])} for maps in (first, second)) for rows in ([0, 1], [2, 3, 4, 5])
    ]
    found = Likeness.of(pairs, "map", "task")

    def pearson(a, b):
        return stats.pearsonr(a.ravel(), b.ravel())[0]

    assert found.single_maps == pytest.approx(np.mean(list(map(pearson, first, second))))
    assert found.mean_map == pytest.approx(pearson(first.sum(axis=0), second.sum(axis=0)))
    assert found.channel_totals == pytest.approx(pearson(first.sum(axis=(0, 1)), second.sum(axis=(0, 1))))
    assert "too little" in Agreement(None, found).sentence()
    assert "too little" not in Agreement(Likeness(0.9, 0.3, np.nan), None).sentence()
    assert Likeness.of(pairs, "map", "another task") is None
