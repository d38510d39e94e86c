"""Whole studies: each evaluates a model on unseen people, explains it, and returns a `StudyResult` to save.

All give each task a verdict against chance and baselines (see docs/evaluation.md), and share these arguments:

- `folds`: the number of folds of people; or a label such as "site", whose values are left out in turn.
- `learning_curve`: whether to train every fold again on fewer people, to see if more would help.
- `jobs`: the fits to run at once, on joblib's current backend; -1 is one for each core. Results do not depend on it.
- `checkpoints`: a folder that keeps finished fits, so that the same call resumes an interrupted one.
- `label_kind`, where there is a label: "class", "ordered", "numeric", or its classes from low to high; or a dictionary
  of those by label. By default it is the data set's own, or a guess, which the result states.
"""

from gaitlens.applying.adapt import adapt_model
from gaitlens.applying.explain import explain_recordings
from gaitlens.report.result import StudyResult
from gaitlens.studies.cycles.study import cycles_study
from gaitlens.studies.episodes.study import episodes_study
from gaitlens.studies.freezing.study import freezing_study
from gaitlens.studies.skeleton.study import skeleton_study
from gaitlens.studies.windows.study import force_study, windows_study

__all__ = [
    "StudyResult",
    "adapt_model",
    "cycles_study",
    "episodes_study",
    "explain_recordings",
    "force_study",
    "freezing_study",
    "skeleton_study",
    "windows_study",
]
