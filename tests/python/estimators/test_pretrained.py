"""The shipped freezing detector. Recordings are simulated unless a test takes `data`."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.transform import Rotation
from scipy.special import expit, logit
from sklearn.metrics import f1_score, roc_auc_score

import gaitlens as gl
import not_gait
from gaitlens import nn
from gaitlens.cli import main
from gaitlens.estimators.shipped import shipped_files
from gaitlens.model import with_parts
from legs import RATE_HZ, columns_of, frame_of, freezing_shank
from pages import words_in
from slow import assert_close

MODEL = gl.pretrained("freezing")
VALUES, FROZEN = freezing_shank(0)
WALK = frame_of(VALUES)


def logits(frame, model=MODEL):
    return logit(np.clip(model.segment(frame).probabilities.astype(float), 1e-6, 1 - 1e-6))


def run(*arguments):
    assert main([str(argument) for argument in arguments]) == 0


def test_it_is_listed_small_and_credited():
    assert gl.pretrained() == ["freezing"] and shipped_files()["freezing"].stat().st_size < 2e6
    card = MODEL.model_.card
    assert not card.simulated and [credit.count("doi:") for credit in card.credits] == [1, 1, 1, 0]
    assert [lab["lab"] for lab in card.other_labs["labs"]] == ["turning", "Daphnet", "FoG-STAR"]
    with pytest.raises(ValueError, match="no model 'tremor'; choose from: freezing"):
        gl.pretrained("tremor")


@pytest.mark.parametrize("channels", [slice(0, 7), slice(0, 4), [0, 4, 5, 6]], ids=["both", "acc", "gyr"])
def test_it_finds_simulated_trembling_and_an_untrained_network_does_not(channels):
    frame = WALK.iloc[:, channels]
    found = MODEL.segment(frame)
    assert found.applicability.applies and f1_score(FROZEN, found.frozen) > 0.8
    assert MODEL.score([frame], [FROZEN]) == pytest.approx(f1_score(FROZEN, found.frozen))
    network = MODEL.model_.network
    blank = nn.Network(network.description(), seed=1).parameters()
    blank |= {name: values for name, values in network.parameters().items() if name.startswith("vectors.")}
    untrained = MODEL._with_model(with_parts(MODEL.model_, network=nn.Network(network.description(), parameters=blank)))
    assert untrained.score([frame], [FROZEN]) < 0.5


def test_the_answer_is_the_same_at_any_orientation_and_on_either_leg():
    turn = Rotation.random(random_state=3).as_matrix()
    mirrored = np.hstack([-VALUES[:, :3] @ turn, VALUES[:, 3:] @ turn])
    assert_close(logits(frame_of(mirrored)), logits(WALK), 1e-3)


@pytest.mark.parametrize("rate_hz", [25, 50, 128, 200])
def test_the_rate_hardly_matters(rate_hz):
    other = MODEL.segment(frame_of(gl.signal.resample(VALUES, from_hz=RATE_HZ, to_hz=rate_hz), rate_hz=rate_hz))
    usual = np.interp(other.times_s, WALK["time [s]"], MODEL.predict(WALK)) > 0.5
    assert f1_score(usual, other.frozen) > 0.95


@pytest.mark.parametrize(
    ("factors", "units", "said"),
    [
        ((9.80665, np.pi / 180), ("m/s2", "rad/s"), None),
        ((9.80665, np.pi / 180), ("", ""), "m/s2 for shank_acc_x/y/z; rad/s for shank_gyr_x/y/z"),
        ((1000, 1), ("", ""), "mg for shank_acc_x/y/z; deg/s for"),
    ],
)
def test_units_are_converted_or_told_by_their_size(factors, units, said):
    frame = frame_of(VALUES * np.repeat(factors, 3), units=units)
    assert_close(logits(frame), logits(WALK), 1e-3)
    notes = " ".join(MODEL.segment(frame).notes)
    assert said in notes if said else "not stated" not in notes


@pytest.mark.parametrize(
    ("gain", "offset", "unit", "said"),
    [(9.8, 0, "g", "is not in g, by the size of gravity"), (100, 512, "", "has no unit that can be told")],
    ids=["a wrong unit", "unsigned counts"],
)
def test_an_accelerometer_of_doubtful_size_is_left_out(gain, offset, unit, said):
    frame = frame_of(np.hstack([gain * VALUES[:, :3] + offset, VALUES[:, 3:]]), units=(unit, "deg/s"))
    np.testing.assert_array_equal(logits(frame), logits(WALK.iloc[:, [0, 4, 5, 6]]))
    with pytest.raises(ValueError, match=f"no sensor that the model can use: shank_acc_x/y/z {said}"):
        MODEL.segment(frame.iloc[:, :4])


def test_a_gyroscope_in_a_wrong_unit_is_warned_of_and_gives_no_range():
    with pytest.warns(gl.ApplicabilityWarning, match="Check its units"):
        found = MODEL.segment(frame_of(VALUES * np.repeat([1, np.pi / 180], 3)))
    assert found.percent_time_frozen_range in (None, (0, 100))


def test_answers_line_up_with_the_recordings_own_rows():
    kept = np.r_[:2500, 2900:6000]
    found = MODEL.segment(frame := WALK.iloc[kept])
    np.testing.assert_allclose(found.times_s, frame["time [s]"], atol=1e-6)
    assert f1_score(FROZEN[kept], MODEL.predict(frame)) > 0.8
    assert_close(
        gl.explain(MODEL, frame, frames=tuple(found.spans[-1])).score, gl.explain(MODEL, frame).score[-1:], 0.02
    )


def test_a_recording_without_a_gyroscope_is_named_when_it_costs_the_others_theirs():
    with pytest.warns(UserWarning, match="no gyroscope is used in any recording, since .* one in recording 1"):
        assert MODEL.adapt([WALK, WALK.iloc[:, :4]], [FROZEN] * 2).units == ("g",) * 3
    assert MODEL.score([WALK, WALK.iloc[:, :4]], [FROZEN, FROZEN * np.nan]) == MODEL.score([WALK], [FROZEN])


def test_an_idle_sensor_is_left_out_and_one_without_a_place_is_not():
    idle = np.array([0, 0, 1, 0, 0, 0]) + np.random.default_rng(0).normal(0, np.repeat([0.002, 0.2], 3), VALUES.shape)
    np.testing.assert_array_equal(logits(WALK.join(columns_of(idle, "foot"))), logits(WALK))
    np.testing.assert_array_equal(
        logits(WALK.rename(columns=lambda name: name.replace("shank_gyr", "gyr"))), logits(WALK)
    )


def test_all_leg_sensors_count_and_no_others():
    other = freezing_shank(1, freezes=False)[0]
    legs = WALK.join(columns_of(other, "left_foot"))
    everything = legs.join(columns_of(other[::-1], "lumbar")).join(columns_of(other[::-1], "thigh"))
    np.testing.assert_array_equal(logits(everything), logits(legs))
    assert np.abs(logits(legs) - logits(WALK)).max() > 1
    assert_close(logits(WALK.join(columns_of(VALUES, "left_foot"))), logits(WALK), 1e-4)  # a mean, and no sum


@pytest.mark.parametrize("lost", [np.nan, 0])
def test_a_sensor_that_fails_is_left_out_and_named(lost):
    failing = freezing_shank(1)[0]
    failing[len(failing) // 3 :] = lost
    found = MODEL.segment(frame := WALK.join(columns_of(failing, "left_foot")))
    np.testing.assert_array_equal(logits(frame), logits(WALK))
    assert "Left out: left_foot_acc_x/y/z is flat or missing for 67% of the time" in repr(found)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (frame_of(VALUES, "wrist"), r"its sensors \(wrist_acc_x\) are worn elsewhere"),
        (WALK.iloc[:, :3], r"its columns are shank_acc_x \[g\], shank_acc_y"),
        (WALK.iloc[:, 1:], "rate"),
        (VALUES, "an array does not say which sensors it holds"),
        (frame_of(VALUES - VALUES.mean(axis=0), units=("", "")).iloc[:, :4], "give it with --unit"),
    ],
)
def test_what_it_cannot_take_is_refused_with_a_remedy(source, message):
    with pytest.raises(ValueError, match=message):
        MODEL.segment(source)


@pytest.mark.parametrize("kind", not_gait.KINDS)
def test_what_is_no_walking_is_withheld(kind):
    with pytest.warns(gl.ApplicabilityWarning, match="does not apply"):
        assert MODEL.segment(frame_of(not_gait.simulate(kind, VALUES, RATE_HZ))).frozen.mean() < 0.05


def test_the_range_follows_its_formula_and_is_never_just_zero():
    found, spread = MODEL.segment(WALK), MODEL.model_.card.other_labs["range"]
    strict, lenient = (expit(logit(found.threshold) + sign * spread["logits"]) for sign in (1, -1))
    low, high = found.percent_time_frozen_range
    assert low == pytest.approx(max(100 * np.mean(found.probabilities >= strict) - spread["points"], 0))
    assert high == pytest.approx(100 * np.mean(found.probabilities >= lenient) + spread["points"])
    clear = MODEL.segment(frame_of(freezing_shank(0, freezes=False)[0]))
    assert not len(clear.spans) and clear.percent_time_frozen_range[0] == 0 and clear.percent_time_frozen_range[1] >= 1
    assert replace(found, _spread=None).percent_time_frozen_range is None


def test_relevance_goes_to_the_raw_axis_that_moves():
    """The simulated shank swings and trembles about its y axis."""
    for order, name in (([3, 4, 5], "shank_gyr_y"), ([4, 5, 3], "shank_gyr_x")):
        frame = frame_of(np.hstack([VALUES[:, :3], VALUES[:, order]])).iloc[:, [0, 4, 5, 6]]
        found = gl.explain(MODEL, frame, reference="own")
        totals = found.relevance.sum(axis=0)
        assert found.channels[totals.argmax()] == name and totals.sum() == pytest.approx(found.gap.sum(), rel=1e-3)


def test_the_page_leads_with_other_labs_and_gives_a_range(tmp_path, monkeypatch, no_pictures):
    monkeypatch.chdir(tmp_path)
    Path("freezing").mkdir()  # a folder of that name is no model
    WALK.to_csv("walk.csv", index=False)
    frame_of(freezing_shank(0, freezes=False)[0]).iloc[:, :4].to_csv("clear.csv", index=False)
    mean_auc = np.mean([lab["auc"] for lab in MODEL.model_.card.other_labs["labs"]])
    for number, files in enumerate([["walk.csv"], ["clear.csv"], ["walk.csv", "clear.csv"]]):
        run("explain", "freezing", *files, "--out", number)
        words = words_in(Path(str(number), "report.html").read_text())
        assert words.index(f"AUC within a person {mean_auc:.2f}") < words.index("Raters may find")
        assert "Felius" in words and "time frozen (%)" not in words
        assert ("does not rule out freezing" in words) == ("clear.csv" in files)
    table = pd.read_csv("2/recordings.csv")
    expected = MODEL.segment("walk.csv")
    assert_close(
        table.loc[0, ["percent_time_frozen_low", "percent_time_frozen_high"]].to_numpy(float),
        np.array(expected.percent_time_frozen_range),
        0.01,
    )
    assert table["episodes_estimated"].tolist() == [len(expected.spans), 0]


def test_columns_can_be_mapped_and_a_reference_may_have_fewer_sensors():
    bare = WALK.set_axis(["time", *"abcdef"], axis=1)
    mapped = {f"ankle_gyr_{axis}": column for axis, column in zip("xyz", "def", strict=True)}
    assert "1 gyroscope: ankle_gyr_x/y/z" in repr(gl.view("freezing", bare, channel_map=mapped))
    with pytest.raises(ValueError, match="mapped to ankle_acc_x, which is no whole sensor"):
        gl.view("freezing", bare, channel_map=mapped | {"ankle_acc_x": "a"})
    both = WALK.join(columns_of(VALUES, "left_foot"))
    assert gl.explain(MODEL, both, reference=WALK[:1500]).gap.min() > 1
    with pytest.raises(ValueError, match="give a reference from the same sensors"):
        gl.view(MODEL, both, reference=WALK.iloc[:, :4])


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    """Its raters also count the 2 s before the trembling. Its files state no units, and one has a second sensor."""
    folder, rows = tmp_path_factory.mktemp("lab"), []
    for person in range(4):
        values, frozen = freezing_shank(10 + person)
        values *= np.repeat([9.80665, np.pi / 180], 3)
        frame = frame_of(values, units=("", "")).assign(fog=1 * (frozen | np.roll(frozen, -2 * RATE_HZ)))
        frame = frame.join(columns_of(values, "foot", ("", ""))) if person == 1 else frame
        frame.to_csv(folder / f"{person}.csv", index=False)
        rows.append((f"{person}.csv", person))
    pd.DataFrame(rows, columns=["file", "subject"]).to_csv(folder / "table.csv", index=False)
    return folder


def test_adapting_starts_from_it_and_still_takes_any_sensors(lab, tmp_path):
    run("adapt", "freezing", lab / "table.csv", "--freezes-from", "fog", "--out", tmp_path)
    metrics, adapted = json.loads((tmp_path / "metrics.json").read_text()), gl.load(tmp_path / "model.safetensors")
    assert metrics["after"]["f1"] > metrics["before"]["f1"] > 0.6
    rated = FROZEN | np.roll(FROZEN, -2 * RATE_HZ)
    assert adapted.score([WALK.iloc[:, :4]], [rated]) > MODEL.score([WALK.iloc[:, :4]], [rated])
    assert "Before it was adapted" in repr(gl.view(adapted, WALK))
    again = gl.validate(adapted, gl.datasets.table_reading.RecordingTable(lab / "table.csv", freezes_from="fog"))
    assert len(again.metrics["in_training"]) == 4


def test_a_model_that_was_adapted_to_gyroscopes_leaves_accelerometers_out():
    gyroscope = WALK.iloc[:, [0, 4, 5, 6]]
    adapted = MODEL.adapt([gyroscope], [FROZEN])
    np.testing.assert_array_equal(logits(WALK, adapted), logits(gyroscope, adapted))
    assert len(MODEL.model_.channels) == 6 and "is_adapted" not in MODEL.model_.card.other_labs
    with pytest.raises(ValueError, match="adapted without sensors like shank_acc_x"):
        adapted.segment(WALK.iloc[:, :4])


def test_a_study_starts_from_it_and_tests_unseen_people(lab, tmp_path, monkeypatch, no_pictures, capsys):
    lengths, adapt = [], gl.FreezeSegmenter._adapted
    monkeypatch.setattr(
        gl.FreezeSegmenter, "_adapted", lambda self, x, *more: lengths.append(len(x)) or adapt(self, x, *more)
    )
    study = ["study", "episodes", lab / "table.csv", "--freezes-from", "fog", "--folds", 2, "--jobs", 1, "--start"]
    run(*study, "freezing", "--out", tmp_path)
    rows = pd.read_csv(tmp_path / "predictions.csv")
    assert sorted(lengths) == [2, 2, 4] and roc_auc_score(rows["label"], rows["p_1"]) > 0.9
    card = gl.load(tmp_path / "model.safetensors").model_.card
    assert card.trained_on == f"{MODEL.model_.card.trained_on}, and adapted to table.csv" and card.any_sensors
    assert main([*map(str, study), str(tmp_path / "model.safetensors"), "--out", str(tmp_path / "again")]) != 0
    assert "so its people would not be unseen" in capsys.readouterr().err


def test_validating_refuses_a_row_that_is_placed_elsewhere(lab, tmp_path, capsys):
    shutil.copytree(lab, tmp_path / "lab")
    pd.read_csv(lab / "table.csv").assign(placement="lower_back").to_csv(
        table := tmp_path / "lab/table.csv", index=False
    )
    assert main(["validate", "freezing", str(table), "--freezes-from", "fog", "--out", str(tmp_path / "out")]) != 0
    assert "has the placement 'lower_back'" in capsys.readouterr().err


@pytest.mark.filterwarnings("ignore::gaitlens.ApplicabilityWarning")
def test_real_people_who_were_not_trained_on_and_do_not_freeze(data):
    """After stroke, those with an odd number were kept out. No one of `brands` or `voisard` was trained on."""
    stroke = [
        path for path in data.glob("stroke/S*_foot.csv") if int(path.name[1:4]) % 2 and path.name[:7] != "S001H_2"
    ]
    others = [*data.glob("brands/GaitData/*.csv")], [*data.glob("imu-events/voisard/**/*_[lr]f.txt")]
    for paths, rate_hz in ((stroke, 104), (others[0], 100), (others[1], 100)):
        found = [MODEL.segment(gl.read(path, sampling_rate_hz=rate_hz)) for path in paths]
        judged = np.concatenate([own.frozen[~np.isnan(own.probabilities)] for own in found])
        assert len(paths) > 20 and judged.mean() < 0.03 and len(judged) > 0.8 * sum(len(own.frozen) for own in found)


@pytest.mark.filterwarnings("ignore::gaitlens.ApplicabilityWarning")
@pytest.mark.parametrize("part", ["ACC", "GYR"])
def test_real_quiet_standing_is_not_marked_by_either_kind_of_sensor_alone(part, data):
    frames = [
        pd.read_csv(path, sep="\t").filter(regex=f"Time|{part}") for path in data.glob("turning/IMU/*_standing.txt")
    ]
    assert len(frames) == 35 and np.concatenate(MODEL.predict(frames)).mean() < 0.01


def test_a_real_lower_back_without_a_name_is_warned_of(data):
    found = gl.applicability("freezing", data / "stroke/H11_1_lower_back.csv", sampling_rate_hz=104)
    assert "moves like one on the lower back" in found.reasons[0]
    assert gl.applicability("freezing", data / "stroke/H11_1_left_foot.csv", sampling_rate_hz=104).applies


def test_its_own_training_data_is_known_as_such(data):
    with pytest.raises(ValueError, match="was trained on S01R02"):
        gl.studies.episodes_study(gl.datasets.load_daphnet(data / "daphnet"), start="freezing")
