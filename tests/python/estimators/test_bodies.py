"""Skeletons as other people record them: any axes, size, joints and length."""

import numpy as np
import pandas as pd
import pytest
from gaitlens.skeletons import SKELETONS, Skeleton
from scipy import ndimage
from scipy.sparse.csgraph import connected_components
from scipy.spatial.transform import Rotation
from sklearn.metrics import f1_score, roc_auc_score

import gaitlens as gl
from gaitlens import datasets, nn
from gaitlens.datasets.skeleton_table import load_skeletons
from gaitlens.datasets.table_reading import RecordingTable
from gaitlens.estimators import body_axes
from gaitlens.estimators.base import conditioned, untrained
from gaitlens.estimators.skeleton.clips import skeleton_windows
from gaitlens.estimators.skeleton.prediction_intervals import conformal_interval, conformal_widths
from gaitlens.intake.sizes import far_from_training
from gaitlens.model import step
from gaitlens.studies.skeleton.study import study_of
from slow import assert_close

BODY = SKELETONS["helen_hayes"]
FILL = step("fill_missing")
LIMBS = [
    f"{side}_{part}" for part in ("shoulder", "elbow", "wrist", "hip", "knee", "ankle") for side in ("left", "right")
]


@pytest.fixture(scope="module")
def windows():
    return skeleton_windows(datasets.simulate_tug(40, seed=1), BODY, 40, 20)


@pytest.fixture(scope="module")
def fitted(windows):
    x, index = windows
    seen = (index["subject"] <= "simulated24").to_numpy()
    labels = pd.DataFrame({name: index[f"label:{name}"] for name in ("medication", "updrs")})
    scorer = gl.SkeletonScorer(BODY, "robust", sampling_rate_hz=20, width=32, blocks=3, epochs=10, random_state=0)
    return scorer.fit(x[seen], labels[seen], index["subject"][seen]), x[~seen], labels[~seen]


def test_the_median_and_bridges_match_scipy_and_numpy():
    x = np.random.default_rng(0).normal(size=(2, 30, 3))
    assert_close(conditioned([step("median", reach=2)], x)[:, 2:-2], ndimage.median_filter(x, (1, 5, 1))[:, 2:-2])
    assert_close(conditioned([step("clip", limit=0.5)], x), x.clip(-0.5, 0.5))
    x[0, [0, 1, 7, 8, 9, 29], 1] = x[0, :, 2] = np.nan
    bridged, known = conditioned([step("bridge_gaps"), FILL], x)[0], np.flatnonzero(~np.isnan(x[0, :, 1]))
    assert_close(bridged[:, 1], np.interp(np.arange(30), known, x[0, known, 1]))
    assert not bridged[:, 2].any()


def test_a_body_looks_the_same_in_any_axes_place_and_unit(windows):
    x = windows[0][::8].astype(float)
    steps, _ = body_axes.body_conditioning(x, BODY, None)
    turned = np.einsum("eab,etjb->etja", Rotation.random(len(x), random_state=0).as_matrix(), x)
    assert_close(conditioned(steps, turned / 1000 + [3, -2, 5]), conditioned(steps, x), 1e-6)

    pose = dict(zip(BODY.joints, conditioned([*steps[:2], FILL], x).mean(axis=1).swapaxes(0, 1), strict=True))
    assert (pose["L.Shoulder"][:, 0] > 0).all() and (pose["R.Ankle"][:, 0] < 0).all()
    assert (pose["L.Shoulder"][:, 1] > 1).all() and (pose["L.Ankle"][:, 1] < -2).all()
    assert (pose["V.Sacral"][:, 2] < 0).all()


@pytest.mark.parametrize("depth", [None, "zero", "guessed"])
def test_a_side_view_looks_the_same_in_both_directions_at_any_distance(windows, depth):
    x = windows[0][::8].astype(float)
    steps, _ = body_axes.body_conditioning(x, BODY, None)
    left, up, ahead = np.moveaxis(conditioned([*steps[:2], FILL], x), 3, 0)
    third = {None: [], "zero": [0 * left], "guessed": [left + np.random.default_rng(0).normal(0, 0.3, left.shape)]}
    view = np.stack([ahead + 0.15 * np.arange(40)[:, None], -up, *third[depth]], axis=3)
    back = 3 * view * [-1, 1, -1][: view.shape[3]] + [40, 7, 0][: view.shape[3]]
    steps, _ = body_axes.body_conditioning(np.concatenate([view, back]), BODY, None)
    assert steps[0]["attributes"]["flat"]
    assert_close(conditioned(steps, back)[..., :2], conditioned(steps, view)[..., :2], 1e-6)


@pytest.mark.parametrize("centred", [False, True])
@pytest.mark.parametrize("jitter", [0, 0.05])
def test_a_measured_body_on_a_straight_line_is_not_taken_for_a_picture(windows, centred, jitter):
    x = windows[0][::8].astype(float)
    steps, _ = body_axes.body_conditioning(x, BODY, None)
    left, up, ahead = np.moveaxis(conditioned([*steps[:2], FILL], x), 3, 0)
    walks = np.stack([ahead + 0.15 * np.arange(40)[:, None], up, -left], axis=3)
    walks += np.random.default_rng(0).normal(0, jitter, walks.shape)
    walks -= centred * walks[:, :, BODY.hip_positions].mean(axis=2, keepdims=True)
    steps, _ = body_axes.body_conditioning(walks, BODY, None)
    assert "measured in 3D" in body_axes.described(steps)
    assert_close(conditioned(steps, walks[..., ::-1] * [1, 1, -1]), conditioned(steps, walks), 1e-6)


def test_explain_judges_a_skeleton_by_its_shape_and_refuses_other_coordinates(tmp_path, windows):
    x = windows[0][~np.isnan(windows[0]).any(axis=(1, 2, 3))][:40]
    scorer = gl.SkeletonScorer(BODY, "robust", sampling_rate_hz=20, width=4, blocks=1, epochs=1, random_state=0)
    scorer.fit(x, np.arange(40) % 2).save(tmp_path / "model")
    assert far_from_training(scorer.model_, x[:5] / 1000) == []
    wrong, wrist = x[:5].copy(), BODY.joints.index("L.Wrist")
    wrong[:, :, wrist, 2] += 900
    assert far_from_training(scorer.model_, wrong) == ["L.Wrist"]
    names = [f"{joint}_{axis}" for joint in BODY.joints for axis in "xy"]
    pd.DataFrame(x[0, :, :, :2].reshape(40, -1), columns=names).to_csv(tmp_path / "flat.csv", index=False)
    with pytest.raises(ValueError, match=r"flat.* have 2 coordinates, but the model was trained on 3"):
        gl.studies.explain_recordings(tmp_path / "model", [tmp_path / "flat.csv"], sampling_rate_hz=20)


def test_a_joint_that_is_lost_stays_with_the_body(windows):
    x = windows[0][~np.isnan(windows[0]).any(axis=(1, 2, 3))][:20]
    steps, _ = body_axes.body_conditioning(x, BODY, None)
    lost, shoulder = x.copy(), BODY.joints.index("L.Shoulder")
    lost[:, 20:, shoulder] = np.nan
    whole, bridged = (conditioned([*steps[:2], FILL], each)[:, -1, shoulder] for each in (x, lost))
    assert np.median(np.linalg.norm(whole - bridged, axis=1)) < 0.3  # bones; the body has moved about four


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"hips": [9]}, "joint 9"),
        ({"across": [0]}, "weight in up and in across"),
        ({"coordinates": 3}, "2 joints of 3"),
    ],
)
def test_damaged_body_frames_are_refused(change, message):
    settings = {"coordinates": 2, "hips": [0], "bones": [0, 1], "lengths": [1], "up": [0, 1], "across": [0, 0]}
    with pytest.raises(ValueError, match=message):
        conditioned([step("body_frame", **settings | change)], np.ones((1, 4, 2, 2)))


@pytest.mark.parametrize("name", SKELETONS)
def test_any_subset_of_a_skeleton_is_one_connected_graph(name):
    rng = np.random.default_rng(0)
    for count in (3, 8, 13):
        joints = rng.choice(SKELETONS[name].joints, count, replace=False).tolist()
        part = SKELETONS[name].subset(joints)
        assert list(part.joints) == joints and part.hips
        assert connected_components(part.adjacency().sum(axis=1) > 0)[0] == 1


def test_a_subset_joins_across_what_is_absent_under_other_names():
    part = SKELETONS["kinect_v2"].subset(["pelvis", "LHip", "left_ankle", "WRIST_R"])
    assert set(part.edges) == {("pelvis", "LHip"), ("LHip", "left_ankle"), ("pelvis", "WRIST_R")}
    assert part.hips == ("pelvis",)
    assert SKELETONS["coco"].subset(["nose", "left_shoulder", "right_shoulder"]).hip_positions == [1, 2]
    with pytest.raises(ValueError, match="no joint 'tail'"):
        SKELETONS["coco"].subset(["nose", "tail"])


@pytest.mark.parametrize("name", [None, "mediapipe33", "human36m", "kinect_v2"])
def test_a_table_of_some_joints_with_confidences(name, tmp_path):
    points = np.random.default_rng(0).uniform(1, 2, (60, 13, 2))
    columns = {}
    for joint, values in zip([*LIMBS, "head"], points.swapaxes(0, 1), strict=True):
        sure = np.full(60, 0.05 if joint == "right_wrist" else 0.9)  # a far arm is always doubted
        sure[20:30] = 0.1 if joint == "left_knee" else sure[0]
        columns |= {
            f"{joint.upper()}_{part}": own
            for part, own in zip(("x", "y", "visibility"), (*values.T, sure), strict=True)
        }
    pd.DataFrame(columns).to_csv(tmp_path / "a.csv", index=False)
    (tmp_path / "t.csv").write_text("file,subject,group\na.csv,1,PD\n")
    cohort, body = load_skeletons(RecordingTable(tmp_path / "t.csv", sampling_rate_hz=30), SKELETONS.get(name))
    signal = cohort.trials[0].signal
    assert len(body.joints) == signal.shape[1] == (13 if name == "mediapipe33" else 14)
    assert np.isnan(signal).any(axis=2).sum() == 10 and np.isnan(signal[20:30]).any(axis=(1, 2)).all()
    assert_close(signal[:, body.hip_positions].mean(axis=1), points[:, 6:8].mean(axis=1), 1e-6)


def test_relevance_finds_the_planted_joints_only_after_training(fitted):
    scorer, x, labels = fitted
    assert roc_auc_score(labels["medication"] == "ON", scorer.predict_proba(x)[:, 1]) > 0.8

    def top_two(model):
        sizes = np.abs(gl.explain(model, x, output="medication", epsilon=1e-4).relevance.sum(axis=3)).sum(axis=(0, 1))
        return {BODY.joints[i] for i in np.argsort(-sizes)[:2]}

    planted = set(datasets.simulate_tug(1).planted["joints"])
    assert top_two(scorer) == planted
    assert all(top_two(untrained(scorer, seed)) != planted for seed in range(3))
    travel = np.nanstd(x - x[:, :, BODY.hip_positions].mean(axis=2, keepdims=True), axis=1).sum(axis=2)
    assert not planted & {BODY.joints[i] for i in np.argsort(-np.nanmean(travel, axis=0))[:8]}


def test_the_robust_model_has_intervals_segments_and_attention_and_is_saved(fitted, tmp_path):
    scorer, x, labels = fitted
    low, high = scorer.predict_interval(x).T
    assert np.mean((low <= labels["updrs"]) & (labels["updrs"] <= high)) >= 0.87
    assert np.mean(high - low) < 2 * 1.645 * labels["updrs"].std()  # narrower than one that ignores the recording
    assert scorer.attention(x[:4]).shape == (21, 21)
    assert ((scorer.segments(x[:4]) >= 0) & (scorer.segments(x[:4]) <= 39)).all()
    scorer.save(tmp_path / "model")
    assert_close(gl.load(tmp_path / "model").predict_interval(x), scorer.predict_interval(x), 1e-6)


def test_conformal_intervals_cover_new_people_however_many_windows_each_has():
    rng, covered = np.random.default_rng(0), []
    for _ in range(300):
        own = rng.standard_t(3, 20)
        people = np.repeat(np.arange(20), np.where(np.abs(own) < 0.5, 40, 2))  # the easy ones have most windows
        widths = conformal_widths(own[people] + rng.normal(0, 0.2, len(people)), people)
        new = rng.standard_t(3, 50) + rng.normal(0, 0.2, 50)
        covered.append(np.mean(np.abs(new) <= conformal_interval(np.zeros((1, 1)), widths, 0.9)[0, 1]))
    assert 0.89 < np.mean(covered) < 0.95


def test_an_interval_keeps_widening_beyond_the_level_that_few_people_vouch_for():
    widths = conformal_widths(np.arange(1.0, 9), np.arange(8))
    assert widths[88] == 8 < widths[90] < widths[95] < widths[99] < widths[100] < np.inf


@pytest.mark.parametrize("architecture", ["robust", "AT+AGCN+GMM"])
def test_clips_of_any_length(architecture):
    trials = datasets.simulate_tug(4).trials
    clips = [trial.signal[: 30 + 5 * i] for i, trial in enumerate(trials)]
    sizes = {"width": 4, "blocks": 1, "hidden": (4,), "epochs": 2, "random_state": 0}
    scorer = gl.SkeletonScorer(BODY, architecture, **sizes)
    scorer.set_params(tasks={"total": "numeric"}).fit(clips, {"total": np.arange(8.0)})
    frames = scorer.model_.network.shapes()["input"][0]
    long = trials[0].signal[: frames + frames // 2]
    halves = scorer.predict([long[:frames], long[-frames:]])["total"]
    assert scorer.predict([long[:5], long])["total"][1] == pytest.approx(halves.mean(), abs=1e-4)
    low, high = scorer.predict_interval([long[:5], long]).T
    assert low[1] < halves.mean() < high[1]
    assert_close(low[:1], scorer.predict_interval([long[:5]])[:, 0], 1e-4)

    found, each = gl.explain(scorer, [long[:5], long]), gl.explain(scorer, np.array([long[:frames], long[-frames:]]))
    expected = np.zeros(long.shape)
    expected[:frames] += each.relevance[0] / 2
    expected[-frames:] += each.relevance[1] / 2
    assert_close(found.relevance[1], expected, 1e-5)
    assert_close(found.score, scorer.predict([long[:5], long])["total"], 1e-5)
    assert found.relevance[0, :5].any() and not found.relevance[0, 5:].any()
    assert found.relevance[0].sum() == pytest.approx(found.ledger_of(0)["relevance_out"].iloc[-1], abs=1e-4)
    segments = scorer.segments([long[:5], long])
    assert np.all((segments[:, 0] >= 0) & (segments[:, 0] < segments[:, 1]) & (segments[:, 1] <= [4, len(long) - 1]))
    assert scorer.attention([long]).shape == (len(BODY.joints),) * 2


def test_gated_attention_starts_silent_and_the_papers_form_does_not():
    chain = Skeleton(("hip", "l_knee", "r_knee"), (("hip", "l_knee"), ("hip", "r_knee")))
    x, y = np.random.default_rng(0).normal(size=(32, 16, 3, 2)), np.arange(32) % 2
    for form, is_silent in (("improved", True), ("paper", False)):
        scorer = gl.SkeletonScorer(chain, "AGCN", form=form, width=4, blocks=1, epochs=2, random_state=0).fit(x, y)
        fresh = nn.Network(scorer.model_.network.description())
        before = fresh.forward(x)
        fresh.set_parameters({"attention1.weight": 5 * fresh.parameters()["attention1.weight"]})
        assert np.array_equal(fresh.forward(x), before) == is_silent
        assert not is_silent or scorer.model_.network.parameters()["gate1.weight"] != 0


def test_koa_is_read_as_it_is_and_learnt_for_unseen_people(data):
    cohort = datasets.load_koa(data / "koa-pd-nm")
    groups = pd.Series({trial.subject: trial.labels["group"] for trial in cohort.trials})
    assert len(cohort.trials) == 185 and groups.value_counts().to_dict() == {"KOA": 50, "NM": 29, "PD": 14}
    people = np.array([trial.subject for trial in cohort.trials])
    unseen = np.isin(people, groups.sort_index().index[::3])
    clips = [[trial.signal for trial, own in zip(cohort.trials, unseen, strict=True) if own == side] for side in (0, 1)]
    body = SKELETONS["mediapipe33"].subset(cohort.channels)
    scorer = gl.SkeletonScorer(body, "robust", sampling_rate_hz=50, epochs=5, random_state=0)
    scorer.fit(clips[0], groups[people[~unseen]].to_numpy(), people[~unseen])
    assert f1_score(groups[people[unseen]], scorer.predict(clips[1]), average="macro") > 0.7  # clip length gives 0.6


def small_scorer(**settings):
    return gl.SkeletonScorer(BODY, "robust", width=4, blocks=1, epochs=1, random_state=0).set_params(**settings)


def test_a_mirror_axis_either_changes_the_model_or_is_warned_of(windows):
    x, labels = windows[0][::10], windows[1]["label:medication"].to_numpy()[::10]
    with pytest.warns(UserWarning, match="mirror_axis is 1, but .* give 'auto'"):
        numbered = small_scorer(mirror_axis=1).fit(x, labels).predict_proba(x)
    automatic, unmirrored = (small_scorer(mirror_axis=axis).fit(x, labels).predict_proba(x) for axis in ("auto", None))
    assert np.array_equal(numbered, automatic) and not np.allclose(automatic, unmirrored)
    across, up = (small_scorer(form="paper", mirror_axis=axis).fit(x, labels).predict_proba(x) for axis in (1, 2))
    assert not np.allclose(across, up)


def test_the_untrained_twin_keeps_the_fixed_motion_layer_alone(windows):
    scorer = small_scorer().fit(windows[0][::10], windows[1]["label:medication"].to_numpy()[::10])
    trained, twin = scorer.model_.network.parameters(), untrained(scorer, 1).model_.network.parameters()
    kept = {key for key in trained if key.endswith("weight") and np.array_equal(trained[key], twin[key])}
    assert kept == {f"member{number}_motion.weight" for number in range(1, 5)}
    randomised = gl.relevance.randomisation_check(scorer, windows[0][:2])["randomised_down_to"]
    assert len(randomised) > 4 and not randomised.str.contains("motion").any()


@pytest.mark.parametrize(("name", "face"), [("mediapipe33", 10), ("coco", 4), ("azure_kinect", 4), ("plug_in_gait", 0)])
def test_only_eyes_ears_and_mouth_are_left_out_by_default(name, face):
    body = SKELETONS[name]
    assert len(body.joints) - len(body.chosen()) == face and body.chosen("all") == list(body.joints)
    own = Skeleton(["hip", "LEye", "REar", "forearm", "heart", "left_forearm", "rear_foot"], [])
    assert own.chosen() == ["hip", "forearm", "heart", "left_forearm", "rear_foot"]


def test_a_joint_that_is_left_out_has_no_effect_and_no_relevance(windows):
    x, labels = windows[0][::8], windows[1]["label:medication"][::8]
    arms = [number for number, joint in enumerate(BODY.joints) if "Wrist" in joint or "Elbow" in joint]
    chosen = [joint for number, joint in enumerate(BODY.joints) if number not in arms]
    settings = {"epochs": 1, "examples_per_epoch": 64, "width": 8, "random_state": 0}
    scorer = gl.SkeletonScorer(BODY, "robust", joints=chosen, **settings).fit(x, labels)
    moved = x.copy()
    moved[:, :, arms] += np.random.default_rng(0).normal(0, 300, moved[:, :, arms].shape)
    assert_close(scorer.predict_proba(moved), scorer.predict_proba(x), 1e-5)
    assert np.flatnonzero(~gl.explain(scorer, x).relevance.any(axis=(0, 1, 3))).tolist() == arms
    with pytest.raises(ValueError, match=r"lacks 'L\.ASIS', on which the body is centred"):
        scorer.set_params(joints=["R.ASIS", "L.Knee", "R.Knee"]).fit(x, labels)
    with pytest.raises(ValueError, match="has no joint 'tail'"):
        scorer.set_params(joints=[*chosen, "tail"]).fit(x, labels)


def test_the_user_can_overrule_flat_or_3d(windows):
    x, labels = windows[0][::8], windows[1]["label:medication"][::8]

    def taken_as(space, values=x):
        scorer = gl.SkeletonScorer(BODY, "robust", space=space, epochs=1, examples_per_epoch=16, width=8)
        return body_axes.described(scorer.fit(values, labels).model_.transforms)

    assert "in 3D" in taken_as("auto") and "as a picture" in taken_as("flat")
    shaken = x + np.random.default_rng(0).normal(0, np.nanstd(x), x.shape)
    assert "only centred" in taken_as("auto", shaken) and "in 3D" in taken_as("3d", shaken)
    with pytest.raises(ValueError, match="2 coordinates, so they are not 3D"):
        taken_as("3d", x[..., :2])


def test_a_study_uses_and_shows_only_the_chosen_joints():
    cohort, chosen = datasets.simulate_tug(6), ["V.Sacral", "L.ASIS", "R.ASIS", "L.Knee", "R.Knee"]
    template = gl.SkeletonScorer(BODY, "robust", joints=chosen[::-1])
    study = study_of(cohort, template, tasks=["medication"], label_kind=None, window_s=2, folds=2, seed=0)
    assert list(study.cohort.channels) == list(template.skeleton.joints) == chosen and study.examples.x.shape[2] == 5
    assert any(sentence.startswith("Left out: L.Thigh") for sentence in study.assumed)
