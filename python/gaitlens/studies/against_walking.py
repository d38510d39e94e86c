"""The freezing and episodes studies' contrasts: each held-out person's freezes against their own walking."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gaitlens._helpers.arrays import Array, by_row, evenly, runs
from gaitlens.datasets.cohort import Trial
from gaitlens.estimators.freezing import walk_finding
from gaitlens.estimators.freezing.conditioning import network_rate_hz, stretches
from gaitlens.estimators.freezing.episode_relevance import episode_maps
from gaitlens.evaluation.contrast_maps import Mapper
from gaitlens.evaluation.contrasts import Axis, PersonMap, Question
from gaitlens.evaluation.evidence import Evidence, log_powers
from gaitlens.evaluation.examples import Examples
from gaitlens.evaluation.map_checks import Both, look_with_both
from gaitlens.model import Model
from gaitlens.studies.episodes.learners import trials_of
from gaitlens.studies.freezing.examples import FROZEN, ONSET

_WALKING = "the person's own walking"
_FROZEN_WINDOWS = Question(FROZEN.name, "frozen windows", _WALKING, "the log-odds of freezing")
_ONSETS = Question(ONSET.name, "the windows before a freeze", _WALKING, "the log-odds of an onset")
_EPISODES = Question(FROZEN.name, "rated episodes", _WALKING, "the log-odds of freezing")
_MOST_WINDOWS, _REFERENCES, _MOST_EPISODES = 24, 8, 8


def beside_walking(model: Model, held_out: Examples, state: int) -> Iterator[tuple[Examples, Array]]:
    """For each person who has both: some windows in this state, and some in which they walk with no freeze near."""
    for person in np.unique(held_out.groups[held_out.index["state"] == state]):
        own = held_out.take(held_out.groups == person)
        walking = walk_finding.walking_windows(model, own.x, (own.index[ONSET.column] == "0").to_numpy())
        if len(walking):
            rows = np.flatnonzero(own.index["state"] == state)
            yield own.take(evenly(rows, _MOST_WINDOWS)), own.x[evenly(walking, _REFERENCES)]


@dataclass(frozen=True, eq=False)
class WindowsAgainstWalking:
    mapper: Mapper

    @property
    def axis(self) -> Axis:
        return self.mapper.axis

    def _maps(self, estimator: Any, held_out: Examples) -> Iterator[PersonMap]:
        for question, state in ((_FROZEN_WINDOWS, 2), (_ONSETS, 1)):
            for windows, walking in beside_walking(estimator.model_, held_out, state):
                yield self.mapper(estimator, question, windows, walking, [(state, 0)])

    def __call__(self, estimator: Any, held_out: Examples, seed: int) -> Both[list[PersonMap]]:
        return look_with_both(lambda source: list(self._maps(source, held_out)), estimator, seed)


def _judged_episodes(model: Model, trial: Trial) -> Array:
    judged = np.zeros(len(trial.signal), dtype=bool)
    for start, end, _ in stretches(model.conditioning, trial.signal):
        judged[start:end] = True
    return runs(np.asarray(trial.frozen) & judged)


@dataclass(frozen=True, eq=False)
class EpisodesAgainstWalking:
    trials: Sequence[Trial]
    channels: Sequence[str]
    rate_hz: float

    @property
    def axis(self) -> Axis:
        return Axis.of_frequency(network_rate_hz(self.rate_hz))

    def _map(self, model: Model, person: str, trials: Sequence[Trial]) -> PersonMap | None:
        """Each of some episodes counts the same."""
        walks = [walk for own in trials for walk in walk_finding.walks_in(model, own.signal, np.asarray(own.frozen))]
        walking = walk_finding.joined(model, walks)
        places = [(number, *span) for number, own in enumerate(trials) for span in _judged_episodes(model, own)]
        if walking is None or not places:
            return None
        chosen, bands = evenly(np.array(places), _MOST_EPISODES), self.axis.bands(self.rate_hz)
        options: dict[str, Any] = {"references": walking, "bands": [bands], "progress": False}
        found = [
            episode_maps(model, trials[number].signal, chosen[chosen[:, 0] == number, 1:], None, **options)
            for number in np.unique(chosen[:, 0])
        ]
        spectrum = by_row(np.concatenate([own.explanation._by_bands(bands) for own in found]).mean(axis=0), 1)
        gap = float(np.concatenate([own.explanation.gap for own in found]).mean())
        slow_hz = network_rate_hz(self.rate_hz)
        ratios = log_powers([part for own in found for part in own.values], slow_hz) - log_powers(walks, slow_hz)
        evidence = Evidence(gap, self.axis.coarse(spectrum), self.channels, ratios)
        return PersonMap(_EPISODES, person, None, found[0].explanation.method, spectrum, evidence)

    def __call__(self, estimator: Any, held_out: Examples, seed: int) -> Both[list[PersonMap]]:
        by_person: dict[str, list[Trial]] = {}
        for trial in trials_of(self.trials, held_out):
            if trial.frozen is not None:
                by_person.setdefault(trial.subject, []).append(trial)
        freezers = {name: own for name, own in by_person.items() if any(np.any(trial.frozen) for trial in own)}

        def look_at(source: Any) -> list[PersonMap]:
            return list(filter(None, (self._map(source.model_, name, own) for name, own in freezers.items())))

        return look_with_both(look_at, estimator, seed)
