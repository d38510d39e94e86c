"""The monitor's cue beside simpler ones, and its budget for false cueing."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, logit
from sklearn.metrics import roc_auc_score

import gaitlens as gl
from gaitlens import _core, datasets, studies
from gaitlens.cli import main
from gaitlens.evaluation.cueing import ALWAYS, MONITOR, RANDOM, SPREAD, Cueing, Watched, off_threshold

UNFROZEN = "percent_unfrozen_time_cued"


def test_the_cue_holds_between_its_thresholds():
    risks = np.array([0.5, 0.6, 0.5, 0.4, 0.39, 0.5, 0.9])
    assert _core.cue_of(risks, 0.6, 0.4).tolist() == [False, True, True, True, False, False, True]
    assert off_threshold(0.6) == pytest.approx(0.4)


@pytest.mark.parametrize("percent", [1, 12, 50])
def test_the_risk_is_shifted_to_use_the_budget_and_no_more(percent):
    trials = datasets.simulate_freezing(3, 400).trials
    model = gl.FreezeClassifier(members=1, draws=300, false_cueing=percent, random_state=0)
    windows, states, _ = zip(*(model.windows(trial.signal, trial.frozen) for trial in trials), strict=True)
    model.fit(np.concatenate(windows), np.concatenate(states))
    cue = np.array([decision.cue for trial in trials for decision in gl.Monitor(model).push(trial.signal)])
    assert percent - 0.5 < 100 * cue[np.concatenate(states) != 2].mean() <= percent


def test_the_monitors_risk_is_set_against_the_mean_of_earlier_decisions():
    trial = datasets.simulate_freezing(1, 120).trials[0]
    model = gl.FreezeClassifier(members=1, draws=1000, false_cueing=5, random_state=0)
    windows, labels, _ = model.windows(trial.signal, trial.frozen)
    own = model.fit(windows, labels).model_.conditioning[-1]["attributes"]
    logits = logit(1 - model.predict_proba(windows)[:, 0].astype(float))
    means = pd.Series([own["usual"], *logits[:-1]]).ewm(alpha=1 / 120, adjust=False).mean()
    expected = expit(logits - own["shift"] - 0.5 * (means - own["usual"]))
    monitor = gl.Monitor(model)
    for _ in range(2):
        np.testing.assert_allclose([decision.risk for decision in monitor.push(trial.signal)], expected, atol=1e-3)
        monitor.reset()


def test_a_monitor_with_rotated_sensors_works_when_they_are_put_on_otherwise():
    seen, unseen = datasets.simulate_freezing(2, 300).trials
    model = gl.FreezeClassifier(members=1, draws=3000, rotated=np.arange(9).reshape(3, 3), random_state=0)
    model.fit(*model.windows(seen.signal, seen.frozen)[:2])
    windows, labels, _ = model.windows(unseen.signal, unseen.frozen)
    usual, turned = (model.predict_proba(x)[:, 2] for x in (windows, -windows[..., [1, 2, 0, 5, 3, 4, 7, 8, 6]]))
    assert roc_auc_score(labels == 2, turned) > 0.9 and np.abs(turned - usual).mean() < 0.05


def test_simpler_cues_score_what_they_must():
    """One decision a second. Each 100 s has a freeze of 10 s, which the monitor cues from 2 s before."""
    streams, rng = [], np.random.default_rng(0)
    for _ in range(8):
        seconds = np.arange(1000)
        phase = (seconds - np.repeat(rng.integers(10, 80, 10), 100)) % 100
        cue = (phase < 10) | (phase >= 98)
        decisions = pd.DataFrame({"frame": seconds, "cue": cue, "risk": cue * 0.9, "spread": rng.random(1000)})
        streams.append(Watched(phase < 10, seconds, decisions))
    found = Cueing(streams, 1.0, 1, seed=0).compared()
    assert found[MONITOR][UNFROZEN] == pytest.approx(100 * 2 / 90)
    assert (found[MONITOR]["episodes_detected"], found[MONITOR]["episodes_warned_of"]) == (80, 80)
    assert (found[ALWAYS][UNFROZEN], found[ALWAYS]["episodes_detected"]) == (100, 80)
    assert found[RANDOM]["percent_time_cued"] == pytest.approx(12)
    # A burst of 12 s meets 13 s from 24 starts in 100. Single seconds at a rate of 2 in 90 have 13 tries.
    assert found[RANDOM]["episodes_detected"] == pytest.approx(80 * 0.24, abs=6)
    assert found[SPREAD][UNFROZEN] == pytest.approx(100 * 2 / 90, abs=0.05)
    assert found[SPREAD]["episodes_detected"] == pytest.approx(80 * (1 - (88 / 90) ** 13), abs=10)


def test_a_budget_is_met_on_training_people_and_travels_with_the_model(tmp_path, no_pictures):
    cohort = datasets.simulate_freezing(3, 150)
    folder = studies.freezing_study(cohort, false_cueing=4, draws=2000).save(tmp_path)
    metrics, model = json.loads((folder / "metrics.json").read_text()), gl.load(folder / "model.safetensors")
    monitor = gl.Monitor(model)
    cued = []
    for trial in cohort.trials:
        monitor.reset()
        cued += [decision.cue for decision in monitor.push(trial.signal) if not trial.frozen[decision.frame]]
    assert 3 < 100 * np.mean(cued) <= 4.1

    assert metrics["cueing"][MONITOR][UNFROZEN] == metrics["episodes"][UNFROZEN]
    curves = pd.read_csv(folder / "cueing.csv").query(f"{UNFROZEN} < 30").groupby("cue")["episodes_detected"].mean()
    assert curves[MONITOR] > 1.5 * max(curves[RANDOM], curves[SPREAD])
    assert "of the time without freezing" in (folder / "report.html").read_text()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--false-cueing", "100"], "below 100"),
        (["--false-cueing", "5", "--cue-on", "0.7"], "budget or the thresholds"),
    ],
)
def test_a_budget_that_cannot_be_used_is_refused(options, message, tmp_path, capsys):
    assert main(["study", "freezing", *options, "--out", str(tmp_path)]) != 0
    assert message in capsys.readouterr().err


@pytest.mark.parametrize("mark", [-1, 2, 0.5, np.nan])
def test_a_mask_of_other_codes_than_0_and_1_is_refused(mark):
    recording, mask = np.random.default_rng(0).normal(size=(640, 3)), np.arange(640.0) // 200 % 2
    assert set(gl.FreezeClassifier().windows(recording, mask)[1]) == {0, 1, 2}
    mask[:100] = mark
    with pytest.raises(ValueError, match=f"the mask holds .*{mark}.*give 1 for a freeze and 0 for none"):
        gl.FreezeClassifier().windows(recording, mask)
    with pytest.raises(ValueError, match=f"the freeze mask of walk holds {mark}"):
        datasets.Trial("walk", "P1", recording, frozen=mask)
    cohort = datasets.simulate_freezing(3, 10)
    cohort.trials[0].frozen = mask
    for study in (studies.freezing_study, studies.episodes_study):
        with pytest.raises(ValueError, match=f"the freeze mask of .* holds {mark}"):
            study(cohort)
