"""From a planted trait to its sentence. tests/python/findings.py gives the rates over many seeds."""

import json
import re
from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import gaitlens as gl
import legs
import traits
from findings import described, first_term, result_of
from gaitlens.analyses.contrasts.controls import AgainstControls
from gaitlens.analyses.terms.analysis import GaitTerms
from gaitlens.evaluation.replication import Halves
from gaitlens.gait.terms import parameter_terms
from gaitlens.studies.pipeline import Study
from gaitlens.studies.skeleton.maps import JointMaps

HEEL = "force, light heel"
QUICK = {"folds": 3, "epochs": 40, "kernels": False, "window_s": 2.5}


def cohort_with(name=HEEL, seed=0, **options):
    return traits.cohort_with(name, seed, people=24, seconds=12, shift=4, **options)


@pytest.fixture(scope="module")
def heel():
    return result_of(cohort_with(), 0, **QUICK)


def test_the_sentence_names_the_planted_trait_with_the_means_of_the_people_as_rated(heel):
    cohort, task = cohort_with(), heel.metrics["tasks"]["group"]
    walks = [gl.read(pd.DataFrame(own.signal, columns=cohort.channels), sampling_rate_hz=100) for own in cohort.trials]
    loads = np.array([gl.gait_parameters(walk)["heel_load_percent"].iloc[0] for walk in walks])
    rows = heel.predictions
    log_odds = np.log(rows["p_patient"] / rows["p_control"]).groupby(rows["subject"]).mean().to_numpy()
    assert task["findings"][0] == (
        "People whom the model rates as patient load the heel less than those it rates as control "
        f"({loads[log_odds > 0].mean():.0f}% against {loads[log_odds <= 0].mean():.0f}% of body weight), "
        "and lightening the heel changes its answer accordingly."
    )
    term = first_term(heel)
    assert term["r"]["value"] == pytest.approx(np.corrcoef(loads, log_odds)[0, 1], abs=0.01)
    assert term["slope"]["value"] == pytest.approx(np.polyfit(loads, log_odds, 1)[0], rel=0.02)
    assert task["gait_terms"]["r2"] > 0.6 and heel.report.remarks[0] == task["findings"][0]
    assert task["gait_terms"]["comparisons"][0]["baseline"]["follows"][0] in (term["name"], "cop_travel_percent")
    effects = {own["edit"]: own["change"]["value"] for own in task["interventions"]}
    assert effects.pop("lighter_heel") > 2 * max(effects.values())
    assert not re.search("accounts? for 100", json.dumps(heel.metrics))


def test_the_map_has_phases_and_curves_and_says_how_well_it_replicates(heel):
    (contrast,), replication = heel.metrics["contrasts"], heel.metrics["tasks"]["group"]["replication"]
    by_phase = pd.DataFrame(contrast["by_phase"]["relevance"])
    assert by_phase.sum(axis=1).idxmax() in ("loading response", "mid-stance", "terminal stance")
    assert by_phase.to_numpy().sum() == pytest.approx(contrast["gap"], rel=0.15)
    assert abs(contrast["beyond_gait_terms"]["relevance"]) < 0.3 * contrast["gap"]  # the heel's load is a gait term
    assert sum(replication["people_in_halves"]) + replication["people_left_out"] == 24
    seeds = replication["maps"]["contrast"]["seeds"]
    assert 0.5 < seeds["single_maps"] < 0.999  # another seed gives other weights
    assert f"correlation of {seeds['mean_map']:.2f} ({seeds['single_maps']:.2f} for single maps" in heel.report.html()


def test_a_recordings_page_sets_it_beside_the_study_and_edits_it(heel, tmp_path):
    heel.estimator.save(tmp_path / "model")
    for factor, nearer in ((0.6, "patient"), (1.1, "control")):
        walk = traits.insoles(np.random.default_rng(1), traits.person_with(heel=factor), 20)
        page = gl.view(tmp_path / "model", walk)
        assert f"nearer to {nearer} in peak heel load" in repr(page)
        *_, figure, edits = page._report.section("In the terms of gait").blocks
        assert "The mean load along the stride" in figure["text"] and "between two seeds" in figure["text"]
        assert float({row[0]: row[2] for row in edits["rows"]}["lightening the heel"]) > 0.2


@pytest.mark.parametrize("name", ["IMU, short strides", "skeleton, stiff knee"])
def test_other_sensors_get_their_trait_its_edit_and_its_phases(name):
    options = {"folds": 3, "kernels": False, "draws": 400, "step_s": 4} if "skeleton" in name else QUICK
    result = result_of(cohort_with(name), 0, **options)
    assert first_term(result)["name"] in traits.TRAITS[name][3]
    assert result.metrics["tasks"]["group"]["findings"][0].endswith("changes its answer accordingly.")
    assert result.metrics["contrasts"][0]["by_phase"]["people"] == 24


def test_shuffled_labels_and_an_untrained_network_state_nothing():
    for result in (
        result_of(cohort_with(shuffled=True), 0, **QUICK | {"epochs": 2}, shared=[GaitTerms]),
        result_of(cohort_with(), 0, is_trained=False, **QUICK | {"epochs": 1}, shared=[GaitTerms]),
    ):
        assert result.metrics["tasks"]["group"]["findings"] == []


class ByChannels(ClassifierMixin, BaseEstimator):
    """A logistic regression on some channels' share of the load. With few windows it refuses, or errs."""

    def __init__(self, channels=(0, 8), fewest=0, if_few="refuse"):
        self.channels, self.fewest, self.if_few = channels, fewest, if_few

    def _share(self, x):
        return 100 * x[:, :, list(self.channels)].sum(axis=(1, 2))[:, None] / x.sum(axis=(1, 2))[:, None]

    def fit(self, x, y):
        if len(x) < self.fewest and self.if_few == "refuse":
            raise ValueError("too few windows")
        self.model_, self.is_backwards_ = LogisticRegression().fit(self._share(x), y), len(x) < self.fewest
        self.classes_ = self.model_.classes_
        return self

    def predict_proba(self, x):
        return self.model_.predict_proba(self._share(x))[:, :: -1 if self.is_backwards_ else 1]

    def predict(self, x):
        return self.classes_[self.predict_proba(x).argmax(axis=1)]


def evaluated(model, cohort=None, **options):
    result = gl.evaluate(cohort or cohort_with(), model, "group", **options)
    return result, result.metrics["tasks"]["group"]


@pytest.fixture
def no_occlusion(monkeypatch, no_pictures):
    monkeypatch.setattr("gaitlens.analyses.occlusion.Occlusion.suits", lambda _: False)
    monkeypatch.setattr("gaitlens.studies.windows.study.minirocket_baseline", lambda *_: {})


def test_a_finding_needs_both_halves(no_occlusion):
    assert "load the heel less" in evaluated(ByChannels())[1]["findings"][0]

    result, task = evaluated(ByChannels(fewest=25, if_few="backwards"))
    assert task["verdict"] != "chance" and first_term(result)["is_clear"] and task["findings"] == []
    assert "none held in both halves" in repr(result)

    result, task = evaluated(ByChannels(fewest=25))
    assert task["findings"] == [] and "half of the people failed (too few windows)" in repr(result)

    result, task = evaluated(ByChannels(), replication=False)
    assert task["findings"] == [] and "replication was turned off" in repr(result) and task["gait_terms"]["r2"] > 0.5


def test_what_only_goes_with_the_answer_is_not_said_to_change_it(no_occlusion):
    """These patients are also slow, but the model looks at the heel alone."""
    rng, cohort = np.random.default_rng(0), cohort_with()
    for number, trial in enumerate(cohort.trials):
        person = traits.person_with(rng)
        person |= {"heel": person["heel"] - 0.35 * (number % 2), "stride_s": person["stride_s"] + 0.3 * (number % 2)}
        trial.signal = traits.insoles(rng, person, 30).astype(np.float32)
    findings = evaluated(ByChannels(), cohort, window_s=10)[1]["findings"]
    (slow,), (light,) = ([own for own in findings if words in own] for words in ("step more slowly", "load the heel"))
    assert slow.endswith(
        "this goes with its answer, but slowing the walk by a tenth does not clearly move it that way."
    )
    assert light.endswith("lightening the heel changes its answer accordingly.")


def test_a_label_that_changes_within_people_is_compared_within_them(no_occlusion):
    rng, cohort = np.random.default_rng(0), cohort_with()
    for number, trial in enumerate(cohort.trials):
        person = traits.person_with(heel=(0.7 + 0.05 * (number // 2)) * (1 - 0.25 * (number % 2)))
        trial.subject, trial.signal = f"person{number // 2}", traits.insoles(rng, person, 12).astype(np.float32)
    result, task = evaluated(ByChannels(), cohort)
    assert task["gait_terms"]["comparisons"][0]["within_people"] and first_term(result)["r"]["value"] < -0.95
    assert task["findings"][0].startswith(
        "In the recordings that the model ranks as patient, people load the heel less"
    )


def test_the_halves_share_nobody_with_each_other_or_with_those_they_explain():
    examples = described(cohort_with(), 0).examples
    halves = Halves.of(examples, 3)
    first, second = (set(examples.groups[fold.train]) for fold in halves.folds)
    assert not first & second and not (first | second) & set(halves.left_out) and len(halves.left_out) >= 4
    for fold in halves.folds:
        assert set(examples.groups[fold.test]) == set(examples.groups) - set(examples.groups[fold.train])
        assert 0.4 <= np.mean(examples.labels(examples.tasks[0])[fold.train] == "patient") <= 0.6
    assert Halves.of(examples.take(examples.index["trial"].to_numpy() < 5), 3) is None


def test_channels_of_different_units_are_not_averaged(monkeypatch, no_pictures):
    drawn = []
    monkeypatch.setattr("gaitlens.plots.force_plots.signal_with_relevance", lambda x, *_, **__: drawn.append(x.ndim))
    for name in ("IMU, short strides", HEEL):
        study = described(traits.cohort_with(name, 0, people=4, seconds=6), 0, folds=2, epochs=1)
        Study.run(replace(study, shared=(), baselines={}, analyses=study.analyses[-1:]))
    assert drawn == [1] * 4 + [2] * 4


def with_labels(label_of, trait_of):
    """Of 24 people, by their number."""
    rng, cohort = np.random.default_rng(0), cohort_with()
    for number, trial in enumerate(cohort.trials):
        trial.labels = {"group": label_of(number)}
        trial.signal = traits.insoles(rng, traits.person_with(rng) | trait_of(number), 12).astype(np.float32)
    return cohort


def test_every_class_is_compared_with_the_controls(no_occlusion):
    names = ["ALS", "MSA", "PD", "PSP", "control", "control"]
    cohort = with_labels(lambda n: names[n % 6], lambda n: {"heel": 0.5 if n % 6 == 0 else 1})
    comparisons = evaluated(ByChannels(), cohort, folds=4)[1]["gait_terms"]["comparisons"]
    assert [own["cases"] for own in comparisons] == names[:4]
    assert comparisons[0]["terms"][0]["name"] in ("heel_load_percent", "cop_travel_percent")


@pytest.mark.parametrize("scale", [[0, 0, 0, 2], [4, 4, 4, 1]], ids=["floor", "ceiling"])
def test_a_number_with_a_floor_or_ceiling_is_split_between_its_values(scale, no_occlusion):
    cohort = with_labels(lambda n: scale[n % 4], lambda n: {"heel": 1 - 0.12 * scale[n % 4]})
    model = make_pipeline(FunctionTransformer(ByChannels()._share), LinearRegression())
    result, task = evaluated(model, cohort, label_kind="numeric")
    assert task["gait_terms"]["comparisons"][0]["cases"] == f"those above {min(scale)}"
    assert task["findings"][0].startswith("People whom the model rates as higher in group load the heel less")
    assert first_term(result)["rated_cases"] == pytest.approx(first_term(result)["true_cases"], rel=0.03)


def test_a_difference_too_small_to_matter_is_no_finding():
    (heel,), (asymmetry,) = (parameter_terms([name]) for name in ("heel_load_percent", "step_time_asymmetry_percent"))
    assert heel.is_noticeable(67, 70) and not heel.is_noticeable(95.9, 96.1)
    assert asymmetry.is_noticeable(2.5, 4.8) and not asymmetry.is_noticeable(0.2, 1.1)


def test_each_task_of_a_skeleton_ranks_its_own_joints():
    options = {"folds": 2, "draws": 2400, "step_s": 2, "gait": False, "kernels": False}
    study = described(gl.datasets.simulate_tug(20, seed=1), 1, **options)
    joints = [own for own in study.analyses if isinstance(own, JointMaps)]
    with patch("matplotlib.figure.Figure.savefig"):
        result = replace(study, analyses=joints, shared=[AgainstControls], others=[], baselines={}).run(
            replication=False
        )
    relevance = result.metrics["relevance"]
    assert set(relevance["joints_by_relevance"]["medication"][:2]) == {"L.Shoulder", "R.Shoulder"}
    assert all(re.search("Knee|Shank|Ankle|Heel|Toe", own) for own in relevance["joints_by_relevance"]["freezing"][:4])
    for contrast in result.metrics["contrasts"]:  # any network responds most where the groups differ, but faintly
        assert max(contrast["by_channel"].values()) > 4 * max(contrast["untrained"]["by_channel"].values())


def test_a_freezing_page_sets_the_marked_moments_beside_the_persons_walking():
    values, frozen = legs.freezing_shank(0)
    page = gl.view("freezing", legs.frame_of(values))
    measures, edits = page._report.section("In the terms of gait").blocks
    rotation = [np.sqrt(values[rows, 3:].var(axis=0).sum()) for rows in (frozen, ~frozen)]
    marked, walking = map(float, measures["rows"][0][1:])
    assert rotation[0] < marked < walking / 2 and walking == pytest.approx(
        rotation[1], rel=0.08
    )  # 3 s span the borders
    assert "Where the model marks freezing, they" in repr(page) and "shank" in repr(page)
    assert len(edits["rows"]) == 3


def test_a_users_own_entry_called_findings_is_left_alone(heel):
    model = gl.Model(
        heel.estimator.model_.network, heel.estimator.model_.conditioning, details={"findings": "my notes"}
    )
    walk = traits.insoles(np.random.default_rng(1), traits.person_with(), 10)
    assert "my notes" not in gl.view(model, walk, sampling_rate_hz=100).html()
