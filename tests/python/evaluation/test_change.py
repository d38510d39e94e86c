"""The statistics of change within people, and of a diagnostic test. Simulated unless a source is named."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import stats
from scipy.special import logit
from sklearn.metrics import brier_score_loss, confusion_matrix, roc_auc_score, roc_curve

import visits
from gaitlens.evaluation import change, decisions
from gaitlens.evaluation.intervals import correlation_interval, jackknife

# Table 2 of Shrout and Fleiss (1979): six targets and four judges, with an ICC(2,1) of 0.29.
JUDGED = np.array([[9, 2, 5, 8], [6, 1, 3, 2], [8, 4, 6, 8], [7, 1, 2, 6], [10, 5, 6, 9], [6, 2, 4, 7.0]])


@pytest.mark.parametrize(
    ("judges", "expected"), [([0, 1, 2, 3], (0.289764, 0.018787, 0.761084)), ([0, 3], (0.647887, -0.060070, 0.939149))]
)
def test_the_icc_and_its_interval_are_those_of_pingouin_0_7(judges, expected):
    found = change.reliability_of(np.vstack([JUDGED[:, judges], [np.nan] * len(judges)]))
    assert (found.icc, found.icc_low, found.icc_high) == pytest.approx(expected, abs=1e-6)


def test_the_minimal_detectable_change_is_the_limit_of_agreement_and_ignores_a_shared_shift():
    pair = JUDGED[:, [0, 3]]
    expected = 1.959964 * np.diff(pair).std(ddof=1)
    assert change.reliability_of(pair).mdc95 == pytest.approx(expected)
    assert change.reliability_of(pair + np.array([0, 5])).mdc95 == pytest.approx(expected)
    assert change.reliability_of(JUDGED).sem ** 2 == pytest.approx(1.02, abs=0.005)  # their residual mean square


def test_a_paired_change_is_scipys_and_is_corrected_by_bonferroni():
    first, second = np.append(JUDGED[:, 2], 3), np.append(JUDGED[:, 3], np.nan)
    found, expected = change.paired_change(first, second), stats.ttest_rel(second[:-1], first[:-1])
    assert (found.people, found.p(), found.p(4)) == pytest.approx((6, expected.pvalue, 4 * expected.pvalue))
    assert found.interval(4) == pytest.approx(tuple(expected.confidence_interval(1 - 0.05 / 4)))
    assert found.size == pytest.approx(expected.statistic / np.sqrt(6))


def test_rounding_is_no_change_and_one_person_gives_no_test():
    same = change.paired_change(JUDGED[:, 0], JUDGED[:, 0] * (1 + 1e-13))
    assert (same.value, same.p()) == (0, 1) and np.isnan(same.size)
    alone = change.paired_change(np.array([1.0]), np.array([3.0]))
    assert alone.value == 2 and np.isnan([*alone.interval(), alone.p()]).all()


def test_a_course_is_statsmodels_fit_in_the_datas_own_units():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"person": np.repeat(np.arange(20), 5), "time": rng.uniform(0, 3, 100)})
    slopes = rng.normal(-4, 2, 20)
    table["value"] = (
        rng.normal(110, 5, 20)[table["person"]] + slopes[table["person"]] * table["time"] + rng.normal(size=100)
    )
    expected = smf.mixedlm("value ~ time", table, groups="person", re_formula="~time").fit()
    found = change.course_of(*(table[name].to_numpy() for name in ("value", "time", "person")))
    assert (found.slope.value, found.slope.error) == pytest.approx(
        (expected.params["time"], expected.bse["time"]), 0.01
    )
    own = expected.fe_params.to_numpy() + pd.DataFrame(expected.random_effects).T.to_numpy()
    np.testing.assert_allclose(found.lines, own, atol=0.02)
    assert change.course_of(np.ones(100), table["time"].to_numpy(), table["person"].to_numpy()) is None


def test_intervals_of_a_change_cover_and_none_is_found_where_there_is_none():
    rng = np.random.default_rng(0)
    changed = [visits.measures_of(rng, 12, 2, 0.4).comparison for _ in range(25)]
    assert np.mean([visits.covered(own, 0.4) for own in changed]) >= 0.93
    assert np.mean([own["changed"].any() for own in changed]) > 0.5
    unchanged = [visits.measures_of(rng, 12, 2, 0, count=8) for _ in range(100)]
    assert np.mean(list(map(visits.finds_a_change, unchanged))) <= 0.06
    assert np.mean([(own.comparison["p_uncorrected"] < 0.05).any() for own in unchanged]) > 0.2
    assert np.mean([visits.icc_is_covered(rng, 20, 2) for _ in range(1000)]) >= 0.92


def test_a_correlations_interval_is_never_cut_off_at_one():
    scores = np.array([0.98, 0.97, 0.2, 0.99, 0.95, 0.9])
    found = correlation_interval(jackknife(np.arange(6), lambda kept: {"r": scores[kept].mean()})["r"])
    assert -1 < found["low"] < found["value"] < found["high"] < 1
    assert found["value"] + stats.t.isf(0.025, 5) * stats.sem(scores) > 1


@pytest.mark.parametrize("each", [1, 9])
def test_calibration_is_statsmodels_logistic_regression(each):
    cases = visits.calibrated_cases(np.random.default_rng(1), 60, each)
    cases["probability"] **= 1.5
    scores, truth, found = logit(cases["probability"]), cases["truth"] * 1.0, decisions.calibration_of(cases)
    line = sm.GLM(truth, sm.add_constant(scores), sm.families.Binomial()).fit()
    shift = sm.GLM(truth, np.ones(len(truth)), sm.families.Binomial(), offset=scores).fit()
    for own, fit in ((found.slope, line), (found.intercept, shift)):
        assert own["value"] == pytest.approx(fit.params.iloc[-1], abs=1e-5)
        assert each > 1 or (own["low"], own["high"]) == pytest.approx(tuple(fit.conf_int().iloc[-1]), abs=1e-4)
    assert found.brier == pytest.approx(brier_score_loss(truth, cases["probability"]))


def test_calibration_intervals_cover_and_separated_classes_have_no_slope():
    rng = np.random.default_rng(0)
    assert np.mean([visits.calibration_is_covered(rng, 60) for _ in range(400)], axis=0).min() >= 0.93
    cases = visits.calibrated_cases(rng, 30)
    assert np.isnan(decisions.calibration_of(cases.assign(truth=cases["probability"] > 0.5)).slope["value"])


def test_the_decision_curve_is_that_of_dcurves_1_1():
    probabilities = (np.arange(40) * 37 % 97 + 1.5) / 100
    cases = pd.DataFrame(
        {"probability": probabilities, "truth": np.arange(40) * 53 % 89 / 89 < probabilities, "weight": 1}
    )
    found = decisions.net_benefits(cases, np.array([0.1, 0.3, 0.5, 0.8]))
    np.testing.assert_allclose(found["model"], [0.455556, 0.342857, 0.175, -0.05], atol=1e-6)
    np.testing.assert_allclose(found["everyone"], [0.472222, 0.321429, 0.05, -1.375], atol=1e-6)


def test_the_threshold_and_the_accuracy_there_are_scikit_learns():
    cases = visits.calibrated_cases(np.random.default_rng(2), 80)
    called = cases["probability"] >= decisions.youden_threshold(cases)
    found = {name: own["value"] for name, own in decisions.accuracy_of(cases.assign(called=called), False).items()}
    (cleared, alarmed), (missed, caught) = confusion_matrix(cases["truth"], called)
    assert found == pytest.approx(
        {
            "auc": roc_auc_score(cases["truth"], cases["probability"]),
            "sensitivity": caught / (caught + missed),
            "specificity": cleared / (cleared + alarmed),
            "ppv": caught / (caught + alarmed),
            "npv": cleared / (cleared + missed),
        }
    )
    false, true, _ = roc_curve(cases["truth"], cases["probability"])
    assert found["sensitivity"] + found["specificity"] - 1 == pytest.approx((true - false).max())
