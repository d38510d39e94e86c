"""A study of a simulated trait with the default model, but with only the analyses that lead to findings.

As a program, it prints how often the planted trait ranks first, and how often a finding is stated where there is none.
Its arguments are the first seed and the number of seeds.
"""

import sys
import warnings
from dataclasses import dataclass, replace
from unittest.mock import patch

import joblib
import numpy as np

import gaitlens as gl
from gaitlens.analyses.contrasts.controls import AgainstControls
from gaitlens.analyses.interventions import Interventions
from gaitlens.analyses.terms.analysis import GaitTerms
from gaitlens.estimators.base import untrained
from gaitlens.evaluation.runs import Learner
from gaitlens.studies.pipeline import Study
from traits import TRAITS, cohort_with


@dataclass(frozen=True)
class Untrained(Learner):
    inner: Learner

    def fit(self, training, validation, seed):
        return untrained(self.inner.fit(training, validation, seed), seed)

    def predict(self, model, x, tasks):
        return self.inner.predict(model, x, tasks)

    def answer(self, model, examples):
        return self.inner.answer(model, examples)


def described(cohort, seed, **options):
    """The study that the default command would run."""
    with patch.object(Study, "run", side_effect=StopIteration, autospec=True) as run:
        try:
            if cohort.trials[0].signal.ndim == 3:
                gl.studies.skeleton_study(cohort, "helen_hayes", paper_folds=0, seed=seed, **options)
            else:
                gl.studies.windows_study(cohort, label="group", paper_protocol=False, seed=seed, **options)
        except StopIteration:
            return run.call_args.args[0]


def result_of(cohort, seed, is_trained=True, shared=(GaitTerms, Interventions, AgainstControls), **options):
    study = replace(described(cohort, seed, **options), analyses=(), others=[], shared=shared)
    study.baselines = {"features": study.baselines["features"]}
    study.learner = study.learner if is_trained else Untrained(study.learner)
    with patch("gaitlens.report.document.picture", lambda _, caption, __: {"kind": "text", "text": caption}):
        return study.run()


def first_term(result):
    return result.metrics["tasks"]["group"]["gait_terms"]["comparisons"][0]["terms"][0]


def trial_of(name, seed, kind):
    warnings.simplefilter("ignore")
    gl.set_num_threads(1)
    cohort = cohort_with(name, seed, shuffled=kind == "shuffled labels")
    if kind == "untrained":  # the weights are thrown away, so the shortest training will do
        short = {"draws": 16} if TRAITS[name][0] == "skeleton" else {"epochs": 1}
        result = result_of(cohort, seed, is_trained=False, **short)
    else:
        result = result_of(cohort, seed, **({"shared": [GaitTerms]} if kind == "planted" else {}))
    task = result.metrics["tasks"]["group"]
    return first_term(result)["name"], len(task["findings"]), task["verdict"]


if __name__ == "__main__":
    seeds = int(sys.argv[1]) + np.arange(int(sys.argv[2]))
    for kind in sys.argv[3:] or ("planted", "shuffled labels", "untrained"):
        for position, (name, (*_, planted)) in enumerate(TRAITS.items()):
            calls = (joblib.delayed(trial_of)(name, int(seed) + 1000 * position, kind) for seed in seeds)
            firsts, counts, verdicts = zip(*joblib.Parallel(-1)(calls), strict=True)
            others = [first for first in firsts if first not in planted]
            print(
                f"{kind}; {name}: first in {len(seeds) - len(others)} of {len(seeds)} (else {others}); "
                f"findings {list(counts)}; at chance {verdicts.count('chance')}",
                flush=True,
            )
