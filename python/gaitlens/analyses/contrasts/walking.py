"""The freezing and episodes studies' contrasts: each held-out person's freezes against their own walking."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from gaitlens._helpers.arrays import Array, by_row, evenly, runs
from gaitlens.analyses.contrasts.analysis import Contrasts
from gaitlens.analyses.contrasts.controls import Mapper
from gaitlens.analyses.contrasts.pooling import Axis, PersonMap
from gaitlens.analyses.questions import Question
from gaitlens.datasets.cohort import Cohort, Trial
from gaitlens.estimators.freezing import walk_finding
from gaitlens.estimators.freezing.episode_relevance import episode_maps
from gaitlens.estimators.freezing.segmentation import network_rate_hz, stretches
from gaitlens.evaluation.evidence import Evidence, power_ratios
from gaitlens.evaluation.examples import Examples
from gaitlens.evaluation.held_out import HeldOut
from gaitlens.evaluation.moments import FROZEN, ONSET, trials_of
from gaitlens.model import Model

_WALKING = "the person's own walking"
_FROZEN_WINDOWS = Question(FROZEN.name, "frozen windows", _WALKING, "the log-odds of freezing")
_ONSETS = Question(ONSET.name, "the windows before a freeze", _WALKING, "the log-odds of an onset")
_EPISODES = Question(FROZEN.name, "rated episodes", _WALKING, "the log-odds of freezing")
_MOST_WINDOWS, _REFERENCES, _MOST_EPISODES = 24, 8, 8


def beside_walking(model: Model, held_out: Examples, state: int) -> Iterator[tuple[Examples, Array]]:
    """For each person who has both: some windows in this state, and some in which they walk with no freeze near."""
    for person in np.unique(held_out.groups[held_out.index["state"] == state]):
        windows = held_out.take(held_out.groups == person)
        walking = walk_finding.walking_windows(model, windows.x, (windows.index[ONSET.column] == "0").to_numpy())
        if len(walking):
            rows = np.flatnonzero(windows.index["state"] == state)
            yield windows.take(evenly(rows, _MOST_WINDOWS)), windows.x[evenly(walking, _REFERENCES)]


class WindowsAgainstWalking(Contrasts):
    def __init__(self, cohort: Cohort) -> None:
        self.axis = Axis.of_frequency(cohort.sampling_rate_hz)
        self.mapper = Mapper(self.axis, cohort.channels, cohort.sampling_rate_hz)

    def person_maps(self, source: Any, fold: HeldOut) -> Iterator[PersonMap]:
        for question, state in ((_FROZEN_WINDOWS, 2), (_ONSETS, 1)):
            for windows, walking in beside_walking(source.model_, fold.examples, state):
                yield self.mapper(source, question, windows, walking, [(state, 0)])


def _judged_episodes(model: Model, trial: Trial) -> Array:
    judged = np.zeros(len(trial.signal), dtype=bool)
    for start, end, _ in stretches(model, trial.signal):
        judged[start:end] = True
    return runs(np.asarray(trial.frozen) & judged)


class EpisodesAgainstWalking(Contrasts):
    def __init__(self, cohort: Cohort) -> None:
        self.trials, self.channels, self.rate_hz = cohort.trials, cohort.channels, cohort.sampling_rate_hz
        self.axis = Axis.of_frequency(network_rate_hz(self.rate_hz))

    def _map(self, model: Model, person: str, trials: Sequence[Trial]) -> PersonMap | None:
        """Each of some episodes counts the same."""
        walks = [walk for t in trials for walk in walk_finding.walks_in(model, t.signal, np.asarray(t.frozen))]
        walking = walk_finding.joined(model, walks)
        places = [(number, *span) for number, t in enumerate(trials) for span in _judged_episodes(model, t)]
        if walking is None or not places:
            return None
        chosen, bands = evenly(np.array(places), _MOST_EPISODES), self.axis.bands(self.rate_hz)
        options: dict[str, Any] = {"references": walking, "bands": [bands], "progress": False}
        maps = [
            episode_maps(model, trials[number].signal, chosen[chosen[:, 0] == number, 1:], None, **options)
            for number in np.unique(chosen[:, 0])
        ]
        spectrum = by_row(np.concatenate([each.explanation._by_bands(bands) for each in maps]).mean(axis=0), 1)
        gap = float(np.concatenate([each.explanation.gap for each in maps]).mean())
        ratios = power_ratios(maps, walks, network_rate_hz(self.rate_hz))
        evidence = Evidence(gap, self.axis.coarse(spectrum), self.channels, ratios)
        return PersonMap(_EPISODES, person, None, maps[0].explanation.method, spectrum, evidence)

    def person_maps(self, source: Any, fold: HeldOut) -> Iterator[PersonMap]:
        rated = [trial for trial in trials_of(self.trials, fold.examples) if trial.frozen is not None]
        for person in dict.fromkeys(trial.subject for trial in rated):
            trials = [trial for trial in rated if trial.subject == person]
            if any(np.any(trial.frozen) for trial in trials) and (result := self._map(source.model_, person, trials)):
                yield result
