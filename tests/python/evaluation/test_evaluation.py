import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn import metrics as reference

from gaitlens import datasets, evaluation
from gaitlens.analyses.bias import bias_analysis
from gaitlens.evaluation import splits
from gaitlens.evaluation.episodes import episode_counts, episode_summary
from predictions import binary_rows, class_rows

RNG = np.random.default_rng(0)


def test_the_counts_of_filtjens_table_3_give_its_summary():
    # For each person: pre-freeze cycles, those missed, functional cycles, those taken for pre-freeze.
    counts = [(18, 3, 15, 0), (13, 2, 9, 4), (7, 0, 6, 0), (3, 0, 3, 1), (5, 5, 5, 0), (9, 0, 9, 0), (1, 0, 1, 0)]
    counts += [(0, 0, n, wrong) for n, wrong in ((10, 0), (6, 0), (7, 0), (9, 0), (11, 0), (8, 3), (9, 4))]
    rows = [
        (person, truth, truth != (i < wrong))
        for person, row in enumerate(counts)
        for truth, n, wrong in ((True, *row[:2]), (False, *row[2:]))
        for i in range(n)
    ]
    table, summary = evaluation.person_table(*zip(*rows, strict=True))
    assert table["accuracy"].round(1).tolist() == [
        90.9,
        72.7,
        100,
        83.3,
        50,
        100,
        100,
        100,
        100,
        100,
        100,
        100,
        62.5,
        55.6,
    ]
    assert [
        round(summary[key], 1) for key in ("accuracy", "accuracy_sd", "sensitivity", "specificity", "ppv", "npv")
    ] == [86.8, 18.7, 82.1, 88.9, 79.3, 90.6]


def predictions(copies=1):
    rng = np.random.default_rng(0)
    labels = np.arange(60) % 3
    chances = rng.dirichlet(np.ones(3), 60) + 0.3 * np.eye(3)[labels]
    return pd.concat([class_rows(np.arange(60), labels, chances / 1.3)] * copies)


def test_scores_match_scikit_learn_and_more_windows_do_not_narrow_the_interval():
    rows = predictions()
    scores = evaluation.classification_scores(rows, list("012"), "0")["per_example"]
    assert scores["macro_f1"]["value"] == pytest.approx(
        reference.f1_score(rows["label"], rows["predicted"], average="macro")
    )
    assert scores["auc"]["value"] == pytest.approx(reference.roc_auc_score(rows["label"] != "0", -rows["p_0"]))
    assert scores["confusion"] == reference.confusion_matrix(rows["label"], rows["predicted"]).tolist()
    share, low, high = scores["accuracy"].values()
    assert high - low == pytest.approx(2 * 1.96 * np.sqrt(share * (1 - share) / 60), rel=0.15)
    repeated = evaluation.classification_scores(predictions(20), list("012"))["per_example"]
    assert repeated["accuracy"] == pytest.approx(scores["accuracy"])


def test_the_measures_behind_verdicts_match_scikit_learn_and_scipy():
    rows = predictions()
    chances, labels = rows[["p_0", "p_1", "p_2"]].to_numpy(), rows["label"].astype(int)
    scores = evaluation.classification_scores(rows, list("012"), ordered=True)["per_person"]
    assert scores["macro_auc"]["value"] == pytest.approx(reference.roc_auc_score(labels, chances, multi_class="ovr"))
    assert scores["concordance"]["value"] == pytest.approx(
        (1 + stats.somersd(labels, chances @ [0, 1, 2]).statistic) / 2
    )
    assert scores["balanced_accuracy"]["value"] == pytest.approx(
        reference.balanced_accuracy_score(rows["label"], rows["predicted"])
    )


def test_a_label_that_varies_within_people_is_not_used_to_pool_their_scores():
    rng = np.random.default_rng(0)
    subjects = np.repeat(np.arange(20), rng.integers(20, 80, 20))
    labels = rng.integers(0, 2, len(subjects))
    rows = binary_rows(subjects, labels, 0.7 * labels + rng.normal(size=len(labels)))
    scores = evaluation.classification_scores(rows, ["0", "1"])
    weights = 1 / np.bincount(subjects)[subjects]
    for level in ("per_person", "per_recording"):
        assert scores[level]["auc"]["value"] == pytest.approx(
            reference.roc_auc_score(labels, rows["p_1"], sample_weight=weights)
        )
        assert scores[level]["auc"]["value"] < 0.75 and scores[level]["n"] == 20


def test_a_persons_own_label_is_scored_on_their_mean():
    rng = np.random.default_rng(0)
    subjects = np.repeat(np.arange(20), 9)
    rows = binary_rows(subjects, subjects % 2, 0.3 * (subjects % 2) + rng.normal(size=180))
    expected = reference.roc_auc_score(np.arange(20) % 2, rows.groupby("subject")["p_1"].mean())
    assert evaluation.classification_scores(rows, ["0", "1"])["per_person"]["auc"]["value"] == pytest.approx(expected)


def test_wilson_and_mcnemar_match_scipy():
    assert list(evaluation.wilson_interval(0.3, 50).values())[1:] == pytest.approx(
        stats.binomtest(15, 50).proportion_ci(method="wilson")
    )
    assert evaluation.mcnemar([1] * 9 + [0] * 2 + [1] * 5, [0] * 9 + [1] * 7)["p"] == pytest.approx(
        stats.binomtest(2, 11).pvalue
    )


def test_folds_keep_people_whole_and_share_out_each_class():
    people = RNG.integers(0, 40, 500)
    folds = evaluation.assign_folds(people, people < 10, 5, seed=3)
    table = pd.DataFrame({"person": people, "fold": folds}).drop_duplicates()
    assert len(table) == 40 and (pd.crosstab(table["fold"], table["person"] < 10).to_numpy() == [6, 2]).all()
    assert not np.array_equal(folds, evaluation.assign_folds(people, people < 10, 5, seed=4))


@pytest.mark.parametrize("duration_s", [3, 120])
def test_the_skeleton_papers_folds_split_recordings_share_no_frame_and_test_each_window_once(duration_s):
    index = datasets.simulate_force(10 if duration_s == 3 else 2, duration_s).windows(100, 25)[1]
    turns = splits.neighbours_together(index, 100)
    assert np.sort(np.concatenate([turn.test for turn in turns])).tolist() == list(range(len(index)))
    for turn in turns:
        frames = [
            {
                (trial, start + offset)
                for trial, start in index.iloc[rows][["trial", "start"]].to_numpy()
                for offset in (0, 25, 50, 75)
            }
            for rows in (turn.train, turn.validation, turn.test)
        ]
        assert not (frames[0] & frames[1] or frames[0] & frames[2] or frames[1] & frames[2])
        assert set(index["trial"][turn.test]) & set(index["trial"][turn.train])
        if duration_s == 120:
            assert np.array([len(turn.train), len(turn.validation)]) / len(index) == pytest.approx([0.5, 0.2], abs=0.04)
    tested = np.concatenate([turn.test for turn in splits.neighbours_together(index, 100, 2)])
    assert len(set(tested)) == len(tested) == pytest.approx(0.4 * len(index), rel=0.15)


def test_the_few_people_who_show_a_class_go_to_different_folds():
    index = pd.DataFrame({"subject": np.repeat(np.arange(12), 5)}).assign(group=lambda rows: rows["subject"])
    froze = np.isin(np.arange(60), [0, 35])
    for seed in range(10):
        assert all(froze[fold.train].any() for fold in splits.by_subject(index, froze, 2, seed))


def test_the_force_papers_split_is_60_20_20():
    index = datasets.simulate_force(5, 50).windows(100)[1]
    (fold,) = splits.random_windows(index, index["label:severity"])
    assert (len(fold.train), len(fold.test), len(index)) == (600, 200, 1000) and not set(fold.train) & set(fold.test)


@pytest.mark.parametrize(("first", "second"), [("f", "m"), (1, 2), (0.0, 1.0)])
def test_the_bias_analysis_finds_a_planted_difference_only_however_sex_is_coded(first, second):
    rng = np.random.default_rng(0)
    is_second = np.arange(40) % 4 > 0  # the majority, so that it is also the median
    people = pd.DataFrame({"sex": np.where(is_second, second, first), "age": rng.uniform(50, 80, 40), "group": None})
    subjects = np.repeat(np.arange(40), 50)
    rows = pd.DataFrame(
        {
            "subject": subjects,
            "label": "a",
            "predicted": np.where(rng.random(2000) < 0.1 + 0.3 * is_second[subjects], "b", "a"),
        }
    )
    sex, age = bias_analysis(rows, people)
    assert sex["wald_p"] < 1e-6 < 0.01 < age["wald_p"] and list(sex["difference_in_f1"].values()) == pytest.approx(
        [-0.2], abs=0.04
    )


def test_episode_measures_by_hand():
    seconds = np.arange(60)
    frozen = np.isin(seconds, [10, 11, 12, 30, 31, 50])
    decisions = pd.DataFrame(
        {
            "frame": seconds,
            "frozen": np.isin(seconds, [11, 12, 31]),
            "cue": np.isin(seconds, [8, 9, 10, 20, 31, 40, 41]),
        }
    )
    summary = episode_summary([episode_counts(frozen, seconds, decisions, 1, 1)])
    expected = {
        "percent_time_frozen": 10,
        "percent_time_frozen_estimated": 5,
        "episodes": 3,
        "episodes_warned_of": 1,
        "episodes_detected": 2,
        "median_lead_s": 2,
        "false_alarms_per_hour": 120,
    }
    assert {key: summary[key] for key in expected} == expected
