"""Which of a cohort's joints a study uses."""

from __future__ import annotations

from collections.abc import Sequence

from gaitlens._helpers.words import listed
from gaitlens.datasets.cohort import Cohort
from gaitlens.recordings.skeletons import Skeleton


def with_chosen_joints(
    cohort: Cohort, body: Skeleton, joints: Sequence[str] | str | None
) -> tuple[Cohort, Skeleton, list[str]]:
    """The cohort and its skeleton, and a sentence if joints were left out. See `Skeleton.chosen`.

    A cohort with fewer joints than the skeleton must name them.
    """
    if len(cohort.channels) < len(body.joints):
        body = body.subset(cohort.channels)
    chosen = body.chosen(joints)
    if len(chosen) == len(body.joints) or len(cohort.channels) != len(body.joints):
        return cohort, body, []
    fewer = cohort.with_channels([cohort.channels[position] for position in body.positions(chosen)])
    left_out = [joint for joint in body.joints if joint not in chosen]
    return fewer, body.subset(chosen), [f"Left out: {listed(left_out, 12)}; --joints overrides this."]
