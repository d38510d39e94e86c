"""Watches every fit of a study, and notes whose examples it was given."""

from collections import defaultdict

import numpy as np
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler

import gaitlens as gl
from gaitlens import _core, nn
from gaitlens.estimators.skeleton import prediction_intervals
from gaitlens.evaluation import runner
from gaitlens.evaluation.minirocket import MiniRocket
from gaitlens.studies.episodes.learners import SegmenterLearner, WithEpisodes

ESTIMATORS = (gl.WindowClassifier, gl.CycleClassifier, gl.FreezeClassifier, gl.FreezeSegmenter, gl.SkeletonScorer)
INNER_STEPS = (
    (nn, "train"),
    # Each of the engine's recipes does its own scaling, tuning and calibration.
    *((_core, name) for name in ("train_on_windows", "train_monitor", "train_segmenter", "train_skeleton")),
    (_core, "train_on_cycles"),
    (_core, "fit_scaling"),
    (_core, "body_conditioning"),
    (prediction_intervals, "conformal_widths"),
    (StandardScaler, "fit"),
)


def keys(examples):
    return [np.asarray(example, dtype=np.float32).tobytes() for example in examples]


class Watcher:
    """People are told by the values that reach `fit`, not by what the runner says it passed."""

    def __init__(self, patch):
        self.folds = []  # for each fit by subject: the model, who was seen in fitting, and who was held out
        self.strays = []  # training, scaling or calibration outside any watched fit
        self.inner_steps = set()
        self._owners, self._depth = {}, 0
        self._seen = set()
        self._wrap(patch, runner, "_work", self._job)
        for kind in (*ESTIMATORS, Pipeline, HistGradientBoostingClassifier):
            self._wrap(patch, kind, "fit", self._fit)
        self._wrap(patch, MiniRocket, "fit_task", self._fit_of_minirocket)
        for owner, name in INNER_STEPS:
            self._wrap(patch, owner, name, self._inner_step)

    @staticmethod
    def _wrap(patch, owner, name, around):
        original = getattr(owner, name)
        patch.setattr(owner, name, lambda *arguments, **keywords: around(original, *arguments, **keywords))

    def _job(self, work, x, job, threads):
        run, owners = job.run, defaultdict(set)
        values, subjects = x, run.examples.subjects
        if isinstance(run.learner, SegmenterLearner):  # it learns from whole recordings
            values, subjects = zip(*((trial.signal, trial.subject) for trial in run.learner.trials), strict=True)
        elif isinstance(run.learner, WithEpisodes):  # its first column numbers the stretches
            values = x[:, 1:]
        for key, subject in zip(keys(values), subjects, strict=True):
            owners[key].add(subject)
        self._owners, self._seen = owners, set()
        finished = work(x, job, threads)
        if run.protocol == "by_subject":
            self.folds.append((run.model, self._seen, set(run.examples.subjects[run.folds[0].test])))
        self._owners = {}
        return finished

    def _fit(self, fit, estimator, x, *arguments, **keywords):
        validation = keywords.get("validation")
        for key in keys([*x, *(validation[0] if validation else ())]) if self._owners else ():
            assert key in self._owners, "a fit was given values that are no example's"
            if len(self._owners[key]) == 1:  # two people of one age cannot be told apart
                self._seen |= self._owners[key]
        self._depth += 1
        try:
            return fit(estimator, x, *arguments, **keywords)
        finally:
            self._depth -= 1

    def _fit_of_minirocket(self, fit_task, learner, examples, *arguments):
        """Its ridge gets means of features, which are nobody's example, so its own input is watched in their place."""
        owners = self._owners

        def unwatched(*_):
            self._owners = {}
            return fit_task(learner, examples, *arguments)

        fitted = self._fit(unwatched, learner, examples.x)
        self._owners = owners
        return fitted

    def _inner_step(self, step, *arguments, **keywords):
        self.inner_steps.add(step.__name__)
        if not self._depth:
            self.strays.append(step.__name__)
        return step(*arguments, **keywords)

    def leaks(self):
        return [(model, seen & held_out) for model, seen, held_out in self.folds if seen & held_out]
