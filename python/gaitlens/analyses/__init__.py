"""What a study finds beyond its scores. Each analysis observes the folds, pools what it saw, and draws that.

These are the names that one needs. docs/architecture.md has an example.
"""

from gaitlens._helpers.as_json import DRAWN, INLINE
from gaitlens.analyses.base import TASK, Analysis, Design
from gaitlens.evaluation.held_out import Both, HeldOut, pool_both
from gaitlens.evaluation.summary import Summary
from gaitlens.report.document import Report, Section
from gaitlens.report.study_pages import DROVE, GAIT, PEOPLE, TRUST, WORKS

__all__ = [
    "DRAWN",
    "DROVE",
    "GAIT",
    "INLINE",
    "PEOPLE",
    "TASK",
    "TRUST",
    "WORKS",
    "Analysis",
    "Both",
    "Design",
    "HeldOut",
    "Report",
    "Section",
    "Summary",
    "pool_both",
]
