"""Episodes from probabilities, and their scores, against slow versions and other libraries."""

from itertools import groupby

import numpy as np
import pandas as pd
import pytest
from sklearn import metrics as reference
from statsmodels.formula.api import ols
from statsmodels.stats.anova import anova_lm

from gaitlens import _core
from gaitlens._helpers.arrays import mask_of, runs
from gaitlens.evaluation import metrics
from gaitlens.evaluation.agreement import icc, limits_of


def bursts(rng, frames=400):
    return np.repeat(rng.random(frames), rng.integers(1, 9, frames))[:frames]


def slow_episodes(scores, threshold, shortest_gap, shortest):
    letters = ["x" if np.isnan(score) else "1" if score >= threshold else "0" for score in scores]
    parts = ["".join(part) for _, part in groupby(letters)]
    for i in range(1, len(parts) - 1):
        if parts[i - 1][0] + parts[i][0] + parts[i + 1][0] == "101" and len(parts[i]) < shortest_gap:
            parts[i] = "1" * len(parts[i])
    spans = runs(np.array(list("".join(parts))) == "1").tolist()
    return [[start, end] for start, end in spans if end - start >= shortest]


@pytest.mark.parametrize("seed", range(8))
def test_short_gaps_are_closed_before_short_episodes_go_and_none_crosses_missing_frames(seed):
    rng = np.random.default_rng(seed)
    scores = np.where(rng.random(400) < 0.03, np.nan, bursts(rng)).astype(np.float32)
    rule = (rng.uniform(0.3, 0.7), *rng.integers(0, 9, 2).tolist())
    assert _core.find_episodes(scores, *rule).tolist() == slow_episodes(scores, *rule) != []


@pytest.mark.parametrize("seed", range(8))
def test_hits_at_half_overlap_equal_a_search_over_all_pairs(seed):
    rng = np.random.default_rng(seed)
    scores = bursts(rng)
    rated, found = runs(scores > 0.5), runs(np.roll(scores, 2) + 0.3 * bursts(rng) > 0.65)
    sets = [[set(range(*span)) for span in spans] for spans in (rated, found)]
    hits = sum(any(2 * len(own & other) >= len(own | other) for other in sets[0]) for own in sets[1])
    assert 0 < _core.matched_episodes(rated, found) == hits < len(rated)
    assert mask_of(rated, 400).tolist() == (scores > 0.5).tolist()


def test_the_icc_follows_a_two_way_analysis_of_variance():
    rng = np.random.default_rng(0)
    first = rng.uniform(0, 50, 12)
    second = 0.8 * first + rng.normal(9, 5, 12)
    table = pd.DataFrame({"y": [*first, *second], "target": [*range(12)] * 2, "rater": np.repeat([0, 1], 12)})
    targets, raters, error = anova_lm(ols("y ~ C(target) + C(rater)", table).fit())["mean_sq"]
    assert icc(first, second) == pytest.approx((targets - error) / (targets + error + 2 * (raters - error) / 12))
    assert np.isnan(icc(np.zeros(5), np.zeros(5)))


def test_limits_of_agreement_are_of_estimated_less_rated():
    limits = limits_of(np.array([10.0, 20, 30]), np.array([11.0, 23, 35]))
    assert (limits.bias, limits.low, limits.high) == pytest.approx((3, 3 - 3.92, 3 + 3.92))


def test_average_precision_and_mcc_equal_scikit_learns():
    rng = np.random.default_rng(0)
    labels, weights = rng.integers(0, 2, 300), rng.integers(0, 3, 300) * 1.0
    scores = np.round(labels * 0.3 + rng.random(300), 1)
    assert metrics.average_precision(labels, metrics.ranks_of(scores), weights) == pytest.approx(
        reference.average_precision_score(labels, scores, sample_weight=weights)
    )
    assert metrics.matthews(metrics.confusion(labels, (scores > 0.6) * 1, 2)) == pytest.approx(
        reference.matthews_corrcoef(labels, scores > 0.6)
    )


def test_the_chosen_rule_separates_the_classes_and_drops_blips_unless_caution_forbids():
    frozen = np.tile(np.arange(160) < 40, 6)
    scores = np.where(frozen, 0.95, 0.7)
    scores[np.isin(np.arange(960) % 160, range(90, 102))] = 0.95  # for 1.5 s
    usual = (0.5, 0.5, 1)  # a threshold, and the shortest gap and episode in seconds
    (threshold, gap_s, shortest_s), _ = _core.best_rule([frozen], [scores], 8, usual, 0.01)
    episodes = _core.find_episodes(scores, threshold, round(8 * gap_s), round(8 * shortest_s))
    assert 0.7 < threshold < 0.95 and episodes.tolist() == runs(frozen).tolist()
    assert _core.best_rule([frozen], [scores], 8, usual, 100)[0] == usual
