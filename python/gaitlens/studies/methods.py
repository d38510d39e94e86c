"""A study's methods as a paper would give them, made from what ran. The order is that of TRIPOD+AI."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from gaitlens._helpers.words import counted, in_a_row, listed
from gaitlens.analyses.base import Design
from gaitlens.analyses.participants import Flow, flow_in_words
from gaitlens.estimators.skeleton.scorer import MEMBERS
from gaitlens.evaluation.baselines import CLIP_LENGTH, CONFOUNDERS, FREEZE_INDEX, title_of
from gaitlens.evaluation.examples import Task
from gaitlens.evaluation.moments import FROZEN, ONSET, STEP_S, is_standing
from gaitlens.evaluation.runs import CHANCE, FEATURES, MINIROCKET
from gaitlens.evaluation.summary import Summary
from gaitlens.model import Model, model_of
from gaitlens.report.citations import ALHARTHI, FILTJENS, KWON

#: By conditioning step, to follow "Signals were".
_STEPS = {
    "filter": "filtered",
    "divide_by_mean": "divided by their mean total load",
    "contact": "turned into contact or no contact",
    "median": "smoothed by a running median",
    "centre": "centred on the hips",
    "body_frame": "brought to the body's own axes and size",
    "unit_size": "divided by their size",
    "own_axes": "turned to each sensor's own axes of movement",
    "bridge_gaps": "interpolated across gaps",
    "shrink_mean": "freed of most of their mean",
    "rescale_each": "rescaled to their own range",
    "root": "compressed by a square root",
    "compress": "compressed by an inverse hyperbolic sine",
    "difference": "differenced in time",
    "scale": "scaled with statistics of the training people",
}
_BASELINES = {
    MINIROCKET: "MiniRocket (Dempster et al. 2021)",
    FREEZE_INDEX: "the freeze index (Moore et al. 2008)",
}
_MEASURES = {
    "auc": "the area under the ROC curve (AUC)",
    "macro_auc": "the mean AUC of each class of two or more people against the rest",
    "concordance": "the concordance of the ordered classes",
    "rmse": "the root mean square error",
}
#: The items of TRIPOD+AI that no software can answer.
LEFT_TO_AUTHORS = (
    "Why these data were used, when they were collected, and in which setting (items 5 and 6a).",
    "Who was eligible, and which treatment they had (6b and 6c).",
    "How the outcome was assessed, by whom, and whether they were blinded (8).",
    "The device, where it was worn, and the walking task (9).",
    "How the number of people was arrived at (10).",
    "Ethical approval, funding, conflicts of interest, protocol, registration, and shared data and code (17 and 18).",
    "How patients and the public were involved (19).",
)


def _outcome(task: Task) -> str:
    if task is FROZEN:
        return "freezing of gait as it was rated"
    if task is ONSET:
        return "the start of a freeze in the next seconds"
    name, titles = task.title, list(map(task.title_of, task.classes))
    if not titles:
        return f"{name}, as a number"
    return f"{name} ({'in the order ' if task.kind == 'ordered' else ''}{listed(titles, 12)})"


def _data(design: Design, summary: Summary, flow: Flow) -> str:
    cohort, examples, record = design.cohort, design.examples, summary.record
    source = "The data were simulated, and comprised" if record.simulated else f"The data ({cohort.name}) comprised"
    sentences = [f"{source} {counted(flow.given.recordings, 'recording')} of {flow.given.people} people."]
    sentences += [f"Their source is {cohort.credit}."] if cohort.credit else []
    sentences.append(flow_in_words(flow))
    outcomes = [_outcome(task) for task in summary.evaluation.tasks]
    sentences.append(f"The outcome{'s were' if len(outcomes) > 1 else ' was'} {in_a_row(outcomes)}.")
    kind, rate_hz = "joint" if cohort.trials[0].signal.ndim == 3 else "channel", cohort.sampling_rate_hz
    signals = f"The predictors were {counted(len(cohort.channels), kind)} ({listed(cohort.channels, 6)})"
    if design.example == "cycle":
        sentences.append(f"{signals}, as {len(examples):,} gait cycles of {examples.x.shape[1]} points.")
    elif design.example == "moment":
        sentences.append(
            f"{signals} at {rate_hz:g} Hz. Whole recordings were scored every {STEP_S:g} s, but for their gaps."
        )
    else:
        gaps = "Missing joints were interpolated." if kind == "joint" else "No window crossed a gap."
        seconds = examples.x.shape[1] / rate_hz
        sentences.append(f"{signals} at {rate_hz:g} Hz, cut into {len(examples):,} windows of {seconds:.3g} s. {gaps}")
    if not examples.gait.empty:
        sentences.append(
            f"The model could also use {counted(examples.gait.shape[1], 'parameter')} of each recording's gait, "
            "where a missing one counted as the training people's median."
        )
    return " ".join(sentences)


def _networks(estimator: Any) -> str:
    """What the networks of one of gaitlens's estimators are."""
    kind, architecture = type(estimator).__name__, getattr(estimator, "architecture", "robust")
    members = getattr(estimator, "members", MEMBERS)
    if kind.startswith(("Force", "Window")):
        draws = "people equally often" + ", but those of rare classes more often" * kind.endswith("Classifier")
        own = f"{counted(members, 'convolutional network')}, whose training drew {draws}"
        return own if architecture == "robust" else f"the {architecture} network of {ALHARTHI}"
    if kind == "SkeletonScorer":
        own = f"{members} graph networks after {KWON}, for which people and classes counted equally in training"
        return own if architecture == "robust" else f"the {architecture} network of {KWON}"
    if kind.startswith("Cycle"):
        weighted = ", for which classes counted equally in training" * kind.endswith("Classifier")
        return f"{counted(members, 'convolutional network')} after {FILTJENS}" + weighted
    if kind == "FreezeSegmenter":
        return f"{counted(members, 'temporal convolutional network')} after Abu Farha and Gall (2019)"
    if kind == "FreezeClassifier":
        return f"{counted(members, 'convolutional network')} that see only the past"
    return "a network of our own design"


def _preparation(model: Model) -> list[str]:
    steps = dict.fromkeys(_STEPS[step["op"]] for step in reversed(model.transforms) if step["op"] in _STEPS)
    return [f"Signals were {in_a_row(list(reversed(steps)))}."] if steps else []


def _model(design: Design, summary: Summary) -> str:
    settings, final = summary.record.settings, summary.evaluation.final()
    if not summary.is_trained:
        return (
            f"The model had been trained on {settings['trained_on']}, and was applied without any refitting or "
            "recalibration. Recordings were brought to its channels, units and rate."
        )
    if not design.learner.is_network:
        return f"The model was {settings.get('model', 'that of the user')}, fitted anew in each fold."
    model = model_of(final)
    size = sum(values.size for values in model.network.parameters().values())
    sentences = [*_preparation(model), f"The model consisted of {_networks(final)}. It had {size:,} parameters in all."]
    if design.example == "moment" and any(map(is_standing, design.cohort.trials)):
        sentences.append("Recordings of quiet standing were trained on as not frozen.")
    if start := settings.get("start"):
        sentences.append(f"It had been trained on {start}, and was adapted to each fold's training people.")
    if trials := settings.get("trials"):
        sentences.append(
            f"In each fold, {counted(int(str(trials)), 'setting')} of the networks were tried by cross-validation "
            "among the training people (Akiba et al. 2019)."
        )
    return " ".join(sentences)


def _baselines(design: Design, summary: Summary) -> str:
    names = summary.evaluation.models("baseline")
    alone = [title_of(name).removesuffix(" alone") for name in names if name == CLIP_LENGTH or name.endswith(" alone")]
    features = "a random forest and a linear model on statistics of the signals and any gait parameters"
    if design.examples.tasks[0] is FROZEN:
        features = "boosted trees on band powers"
        if design.example != "moment":
            features = "a random forest and a linear model on statistics of the signals"
    known = _BASELINES | {FEATURES: f"hand-made features ({features})"}
    others = [
        known.get(name, title_of(name))
        for name in names
        if name not in (CHANCE, CLIP_LENGTH, CONFOUNDERS) and not name.endswith(" alone")
    ]
    if alone:
        together = ", alone and together" if CONFOUNDERS in names else ""
        others.append(f"regressions on possible confounders ({', '.join(alone)}{together})")
    return in_a_row(["chance", *others])


def _validation(design: Design, summary: Summary) -> str:
    folds = summary.evaluation.select()[0].run.folds
    protocol = f"{len(folds)}-fold cross-validation by person"
    if len(folds) == len(set(design.examples.groups)):
        protocol = "leaving out each person in turn"
    if folds[0].site is not None:
        protocol = f"leaving out each of {listed([str(fold.site) for fold in folds], 12)} in turn"
    measures = list(dict.fromkeys(_MEASURES[task.judgement.measure] for task in summary.tasks.values()))
    opening = (
        f"Performance was estimated by {protocol}. All scaling, tuning and calibration used the training people of a "
        "fold only, and the final model was trained on everyone. On the same folds, the model was compared with"
    )
    if not summary.is_trained:
        opening = f"The model was compared with baselines that were fitted to these data by {protocol}:"
    return (
        f"{opening} {_baselines(design, summary)}. The main measure was {in_a_row(measures)}, in which people counted "
        "equally. Its 95% intervals, and those of paired differences, came from the jackknife over people."
    )


def _software(summary: Summary) -> str:
    versions = summary.record.versions
    return (
        f"We used gaitlens {versions['gaitlens']} with the seed {summary.record.settings['seed']}, Python "
        f"{versions['python']}, NumPy {versions['numpy']}, SciPy {versions['scipy']}, statsmodels "
        f"{versions['statsmodels']} and scikit-learn {versions['scikit-learn']} (Pedregosa et al. 2011)."
    )


def methods_of(design: Design, summary: Summary, flow: Flow, of_analyses: Mapping[str, Sequence[str]]) -> list[str]:
    """The paragraphs. `of_analyses` has further sentences for "model", "statistics" and "explanation"."""
    paragraphs = [
        [_data(design, summary, flow)],
        [_model(design, summary), *of_analyses.get("model", ())],
        [_validation(design, summary), *of_analyses.get("statistics", ())],
        [*of_analyses.get("explanation", ()), _software(summary)],
    ]
    return [" ".join(dict.fromkeys(sentences)) for sentences in paragraphs]
