"""The cluster permutation test, on simulated cohorts. Run as a program, it prints its false alarms."""

from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest
from scipy import ndimage, stats

import gaitlens as gl
from gaitlens.analyses import Design
from gaitlens.analyses.contrasts.controls import AgainstControls
from gaitlens.analyses.contrasts.pooling import Axis, pooled_contrasts
from gaitlens.evaluation.examples import Examples, Task
from gaitlens.evaluation.runner import evaluate
from gaitlens.evaluation.runs import BY_SUBJECT, NETWORK, Run
from gaitlens.evaluation.splits import Fold
from gaitlens.relevance import cluster_test
from gaitlens.studies.cycles.learners import CycleLearner

DESIGNS = ("one sample", "two samples", "paired")


def cohort(rng, people, most=6):
    """Smooth maps. People differ much more than their strides do, and have few or many."""
    owners = np.repeat(np.arange(people), rng.integers(2, most + 1, people))
    noise = rng.standard_t(4, size=(people, 50, 3))[owners] + 0.3 * rng.normal(size=(len(owners), 50, 3))
    return ndimage.gaussian_filter1d(noise, 3, axis=1), owners


def groups_for(design, owners):
    first_of_person = np.diff(owners, prepend=-1) > 0
    return {"one sample": None, "two samples": owners % 3 == 0, "paired": first_of_person}[design]


def masses(t, threshold):
    found = []
    for column, sign in product(t.T, (1, -1)):
        labels, count = ndimage.label(sign * column > threshold)
        found += list(ndimage.sum_labels(column, labels, range(1, count + 1)))
    return np.array(sorted(found, key=abs, reverse=True))


@pytest.mark.parametrize("two_samples", [False, True])
def test_t_threshold_masses_and_p_match_scipy_and_every_permutation(two_samples):
    maps = ndimage.gaussian_filter1d(np.random.default_rng(0).normal(size=(9, 30, 2)), 2, axis=1)
    maps[: 4 if two_samples else 9, 10:18, 1] += 0.7
    if two_samples:
        marks = [np.isin(range(9), chosen) for chosen in combinations(range(9), 4)]
        every = [stats.ttest_ind(maps[own], maps[~own], equal_var=False).statistic for own in marks]
    else:
        every = [stats.ttest_1samp((maps.T * signs).T, 0).statistic for signs in product((1, -1), repeat=9)]
    found = cluster_test(maps, range(9), np.arange(9) < 4 if two_samples else None, permutations=20_000)
    threshold = stats.t.ppf(0.975, 7 if two_samples else 8)
    assert found.threshold == pytest.approx(threshold, rel=1e-9)
    np.testing.assert_allclose(found.t, every[0], atol=1e-9)
    np.testing.assert_allclose(found.clusters["mass"], masses(every[0], threshold))
    heaviest = np.array([np.abs(masses(t, threshold)).max(initial=0) for t in every])
    exact = [np.mean(heaviest >= abs(mass) - 1e-9) for mass in found.clusters["mass"]]
    np.testing.assert_allclose(found.clusters["p"], exact, atol=0.01)


def false_alarms(design):
    rng, alarms = np.random.default_rng(0), []
    for seed in range(1000):
        maps, owners = cohort(rng, 15)
        found = cluster_test(maps, owners, groups_for(design, owners), permutations=199, seed=seed)
        assert found.design == design
        alarms.append(found.significant().any())
    return np.mean(alarms)


@pytest.mark.parametrize("design", DESIGNS)
def test_without_an_effect_at_most_7_percent_of_cohorts_show_one(design):
    assert 0.03 < false_alarms(design) <= 0.07


def contrast_of_a_study(seed, effect):
    """As the cycles study finds it: 24 people in two groups, and maps from networks that were trained in four folds."""
    curves, owners = cohort(np.random.default_rng(seed), 24)
    curves[owners % 2 == 1, 30:38, 2] += effect
    labels = np.where(owners % 2, "PD", "control")
    index = pd.DataFrame({"subject": owners, "group": owners, "recording": "", "label:group": labels}).astype(str)
    task = Task("group", "class", ("control", "PD"), "control")
    examples = Examples("simulated", curves.astype("f4"), index.assign(start_s=0.0), (task,))
    folds = [Fold(n, np.flatnonzero(owners // 2 % 4 != n), np.flatnonzero(owners // 2 % 4 == n)) for n in range(4)]
    source = gl.datasets.Cohort("simulated", [], ["hip", "knee", "ankle"], 100)
    learner = CycleLearner(gl.CycleClassifier(scaling="shape"))
    look = AgainstControls(Design(cohort=source, examples=examples, learner=learner, example="cycle"))
    run = Run(NETWORK, "network", examples, learner, folds, seed, BY_SUBJECT, [look.observe])
    return pooled_contrasts(evaluate([run]).outcomes[0].observations[0], look.axis, seed)[0]


def test_a_study_names_the_planted_joint_and_phase():
    found = contrast_of_a_study(0, effect=2)
    trained, untrained = found.maps.trained, found.maps.untrained
    first = trained.clusters[0]
    assert first.channel == "ankle" and 50 <= first.start < 68 < first.end <= 86 and first.relevance > 0.7 * trained.gap
    assert f"ankle from {first.start:.0f} to {first.end:.0f}% of the gait cycle" in found.sentences[-1]
    assert "(12 and 12 people)" in found.sentences[0]
    assert (found.design, found.people) == ("two samples", 24) and abs(untrained.gap) < 0.2 * trained.gap


def test_counting_strides_as_people_would_find_effects_that_are_not_there():
    rng = np.random.default_rng(0)
    cohorts = [cohort(rng, 15, most=12)[0] for _ in range(20)]
    assert (
        np.mean([cluster_test(maps, range(len(maps)), permutations=199).significant().any() for maps in cohorts]) > 0.5
    )


@pytest.mark.parametrize("design", DESIGNS)
def test_a_planted_phase_is_found(design):
    rng, elsewhere = np.random.default_rng(1), []
    for _ in range(40):
        maps, owners = cohort(rng, 24)
        groups = groups_for(design, owners)
        maps[slice(None) if groups is None else groups, 30:38, 2] += 2
        found = cluster_test(maps, owners, groups, channels=["hip", "knee", "ankle"], permutations=199)
        marked, (channel, start, end, _, _, effect) = found.significant(), found.clusters.iloc[0]
        assert marked[30:38, 2].all() and channel == 2
        assert effect == pytest.approx(found.effect[int(start) : int(end), 2].sum())
        elsewhere.append(marked[:, :2].any())
    assert np.mean(elsewhere) <= 0.1
    ax = gl.plots.cluster_curve(found, "ankle")
    assert ax.get_title() == "ankle" and ax.texts[0].get_text().startswith("p ") and 58 < ax.texts[0].xy[0] < 78


def test_a_cluster_may_wrap_round_the_stride():
    maps = np.random.default_rng(0).normal(size=(12, 20, 1))
    maps[:, [18, 19, 0, 1, 2]] += 3
    assert cluster_test(maps, range(12), circular=True).clusters.loc[0, ["start", "end"]].tolist() == [18, 23]
    assert cluster_test(maps, range(12)).clusters.loc[:1, "start"].tolist() == [0, 18]


def test_maps_without_spread_and_bad_input():
    maps = np.zeros((8, 5, 2))
    assert cluster_test(maps, range(8)).clusters.empty
    maps[:, 2, 1] = 1
    assert np.argwhere(cluster_test(maps, range(8)).significant()).tolist() == [[2, 1]]
    with pytest.warns(UserWarning, match="paired, so 2 people who lack one of the groups"):
        assert cluster_test(maps, [0, 0, 1, 1, 2, 2, 3, 4], [0, 1] * 4).people == 3
    with pytest.warns(UserWarning, match="two samples, so 1 people who are in both"):
        assert cluster_test(maps, [0, 0, 1, 2, 3, 4, 5, 6], [0, 1] * 4).people == 6
    broken = maps.copy()
    broken[3, 1, 0] = np.nan
    for arguments, message in [
        ((maps, range(7)), "an entry for each of the 8 maps"),
        ((maps, [0] * 8), "at least 2 in each group"),
        ((maps, range(8), np.arange(8) % 3), "3 different labels"),
        ((maps, range(8), np.arange(8) == 0), "at least 2 in each group"),
        ((broken, range(8)), "map 3 is not finite at point 1"),
    ]:
        with pytest.raises(ValueError, match=message):
            cluster_test(*arguments)


def test_a_cluster_across_the_foot_strike_ends_in_the_next_stride():
    axis = Axis.of_phase("stride", 100, circular=True)
    assert axis.place("knee", *axis.span(90, 112)) == "knee from 90% of the stride to 12% of the next"
    assert axis.place("knee", *axis.span(90, 100)) == "knee from 90 to 100% of the stride"


if __name__ == "__main__":
    print({design: false_alarms(design) for design in DESIGNS})
    print(
        "with trained networks",
        np.mean([bool(contrast_of_a_study(seed, 0).maps.trained.clusters) for seed in range(400)]),
    )
