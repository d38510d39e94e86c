"""In simulation, 95% intervals hold the true value at least 92% of the time, from six people up."""

import numpy as np
import pytest
from scipy import stats

from gaitlens.evaluation import classification_scores, intervals, mean_over_people, scores
from predictions import binary_rows, class_rows, numeric_rows


def measured(rng, people, windows, gap, own=None):
    """Half the people have the label, which moves a standard normal score by `gap`. Half its variance is personal."""
    subjects = np.repeat(np.arange(people), windows)
    own = rng.normal(size=people) if own is None else own
    noise = own if windows == 1 else (own[subjects] + rng.normal(size=len(subjects))) / np.sqrt(2)
    rows = binary_rows(subjects, subjects % 2, gap * (subjects % 2 - 0.5) + noise)
    return scores.ClassCases(rows, ["0", "1"], None, cross_validated=False).measures()


def share(measure, windows, gap):
    return lambda rng, people: intervals.share_interval(measured(rng, people, windows, gap)[measure], people)


def lead_in_auc(rng, people):
    own = rng.normal(size=people)
    related = 0.6 * own + 0.8 * rng.normal(size=people)
    return intervals.share_difference(
        measured(rng, people, 1, 2, own)["auc"], measured(rng, people, 1, 1, related)["auc"], people
    )


def rmse(errors):
    return scores.error_measures(numeric_rows(np.arange(len(errors)), np.zeros(len(errors)), errors))["rmse"]


def lead_in_rmse(rng, people):
    own, extra = rng.normal(size=(2, people))
    return intervals.mean_interval(rmse(own + extra) - rmse(own))


def accuracy(*shape):
    """Of 20 windows from each person, whose own accuracies follow a beta distribution."""

    def interval(rng, people):
        correct = rng.random((people, 20)) < rng.beta(*shape, (people, 1))
        return mean_over_people(correct.ravel(), np.repeat(np.arange(people), 20))

    return interval


def auc_of_a_changing_state(rng, people):
    """The model reads the state of four people in five without fault, and of the fifth not at all."""
    subjects, labels = np.repeat(np.arange(people), 20), np.arange(20 * people) % 2
    gaps = np.where(rng.random(people) < 0.8, 100, 0)
    rows = binary_rows(subjects, labels, (gaps[subjects] * (labels - 0.5) + rng.normal(size=len(labels))) / 10)
    cases = scores.ClassCases(rows, ["0", "1"], None, cross_validated=False)
    return intervals.share_interval(cases.measures()["auc"], people, cases.cases_each)


def true_auc(gap):
    return stats.norm.cdf(gap / np.sqrt(2))


CASES = {
    "normal mean": (lambda rng, people: mean_over_people(rng.normal(size=people)), 0),
    "skewed mean": (lambda rng, people: mean_over_people(rng.gamma(2, size=people)), 2),
    "accuracy near 1": (lambda rng, people: mean_over_people(rng.random(people) < 0.92), 0.92),
    "accuracy of uneven people": (accuracy(4, 1), 0.8),
    "accuracy of people who are mostly all right or all wrong": (accuracy(0.4, 0.1), 0.8),
    "AUC at chance": (share("auc", 1, 0), 0.5),
    "high AUC": (share("auc", 1, 2), true_auc(2)),
    "AUC of windows": (share("auc", 10, 1), true_auc(1)),
    "AUC of a changing state": (auc_of_a_changing_state, 1 - 0.2**2 / 2),
    "macro F1 of windows": (share("macro_f1", 10, 2), stats.norm.cdf(1)),
    "lead in AUC": (lead_in_auc, true_auc(2) - true_auc(1)),
    "RMSE": (lambda rng, people: intervals.size_interval(rmse(rng.normal(size=people))), 1),
    "lead in RMSE": (lead_in_rmse, np.sqrt(2) - 1),
}


def coverage(case, people, repeats):
    interval, truth = CASES[case]
    rng = np.random.default_rng(people)
    return np.mean(
        [found["low"] <= truth <= found["high"] for found in (interval(rng, people) for _ in range(repeats))]
    )


@pytest.mark.parametrize("people", [6, 12])
@pytest.mark.parametrize("case", CASES)
def test_intervals_cover_the_truth(case, people):
    assert coverage(case, people, 400) >= 0.92


@pytest.mark.parametrize("people", [150, 1000])
def test_with_many_people_an_interval_is_students(people):
    values = np.random.default_rng(0).normal(size=people)
    found, expected = mean_over_people(values), stats.ttest_1samp(values, 0).confidence_interval()
    assert found["high"] - found["low"] == pytest.approx(expected.high - expected.low, rel=0.12)


def test_one_person_gives_no_interval_and_a_perfect_score_still_has_a_width():
    alone = classification_scores(binary_rows(np.zeros(8), np.arange(8) % 2, np.arange(8.0)), ["0", "1"])["per_example"]
    assert np.isnan(
        [mean_over_people([0.3, 0.5], ["a", "a"])["low"], alone["auc"]["high"], alone["accuracy"]["low"]]
    ).all()
    perfect = mean_over_people([True] * 6)
    assert perfect["high"] == 1 and 0.4 < perfect["low"] < 0.6


def test_with_people_as_classes_an_interval_holds_its_own_estimate():
    who = np.repeat(np.arange(12), 20)
    chances = np.random.default_rng(0).random((240, 12)) + 0.7 * np.eye(12)[who]
    found = classification_scores(class_rows(who, who, chances), [str(name) for name in range(12)])["per_example"]
    assert found["macro_f1"]["low"] < found["macro_f1"]["value"] < found["macro_f1"]["high"]
    assert found["macro_f1"]["high"] - found["macro_f1"]["low"] < 0.4


if __name__ == "__main__":
    for name in CASES:
        print(name, [coverage(name, people, 1000).item() for people in (6, 12)])
