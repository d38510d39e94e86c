"""Another lab's cohort in a model's channels, units and rate."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from gaitlens._helpers.words import listed
from gaitlens.datasets.cohort import Cohort, Trial
from gaitlens.datasets.table_reading import RecordingTable
from gaitlens.datasets.traits import RATE, file_traits
from gaitlens.gait.measuring import aligned_recording
from gaitlens.intake.leg_sensors import is_on_a_leg
from gaitlens.intake.rebuilding import for_channels, in_one_layout
from gaitlens.intake.signals import Signal, matched, model_and_signal, signal_for
from gaitlens.model import Model, with_parts
from gaitlens.readers.options import ReadOptions
from gaitlens.readers.stated_units import state_units
from gaitlens.recordings.alignment import default_channels, nearest_frames
from gaitlens.recordings.recording import Recording


class _Aligner:
    """What the model does not state, the first recording does."""

    def __init__(self, model: Model, channel_map: Mapping[str, str], notes: list[str]) -> None:
        self.model, self.channel_map, self.notes = with_parts(model), channel_map, notes

    def trial(self, recording: Recording, subject: str, labels: Mapping[str, object]) -> Trial:
        model = self.model
        if not model.channels and not self.channel_map:
            model.channels = list(recording.markers) if len(model.example_shape) == 3 else default_channels(recording)
            self.notes.append(
                f"The model does not name its channels, so it got {listed(model.channels)} in that order."
            )
        if not model.sampling_rate_hz:
            model.sampling_rate_hz = model.card.settings.get("sampling_rate_hz") or recording.sampling_rate_hz
        own = matched(model, recording, self.channel_map, self.notes)
        signal = signal_for(model, own, self.notes, honours_valid=False)
        model.card.units = model.card.units or signal.units
        traits = file_traits(own, model.channels) | {RATE: float(f"{signal.source_rate_hz:.3g}")}
        return Trial(recording.name, subject, signal.values, dict(labels), signal.stated_times_s, traits=traits)

    def layout(self, trials: Sequence[Trial]) -> dict[str, object]:
        """A cohort's fields, once all its `trials` are made."""
        model = self.model
        return {"channels": list(model.channels), "sampling_rate_hz": model.sampling_rate_hz, "units": model.card.units}


class _LegAligner(_Aligner):
    """For a model that takes any leg sensors."""

    def __init__(self, model: Model, channel_map: Mapping[str, str], notes: list[str]) -> None:
        super().__init__(model, channel_map, notes)
        self._layouts: list[tuple[Sequence[str], Sequence[str]]] = []
        self._remarks: dict[str, list[str]] = {}

    def trial(self, recording: Recording, subject: str, labels: Mapping[str, object]) -> Trial:
        if "placement" in labels and not is_on_a_leg(str(labels["placement"])):
            raise ValueError(
                f"{recording.name} has the placement {labels['placement']!r}, but the model takes sensors on a shank, "
                "ankle or foot; leave that row out of the table"
            )
        signal = model_and_signal(self.model, recording, self.channel_map, self.notes, honours_valid=False)[1]
        self._layouts.append((signal.channels, signal.units))
        for remark in [*signal.remarks, *(() if "placement" in labels else signal.doubts)]:
            self._remarks.setdefault(remark, []).append(recording.name)
        traits = file_traits(recording, signal.channels) | {RATE: float(f"{signal.source_rate_hz:.3g}")}
        return Trial(recording.name, subject, signal.values, dict(labels), signal.stated_times_s, traits=traits)

    def layout(self, trials: Sequence[Trial]) -> dict[str, object]:
        signals, channels, units = in_one_layout(
            [own.name for own in trials], [own.signal for own in trials], *zip(*self._layouts, strict=True)
        )
        for trial, signal in zip(trials, signals, strict=True):
            trial.signal = signal
        self.notes += [f"{listed(names, 3)}: {remark}" for remark, names in self._remarks.items()]
        if len({tuple(own) for _, own in self._layouts}) > 1:
            self.notes.append(
                f"The recordings differ in their sensors. All are given as {listed(channels, 24)}: a kind that one "
                "lacks is left out, and a missing sensor is replaced by another of its kind."
            )
        return {"channels": channels, "sampling_rate_hz": self.model.sampling_rate_hz, "units": units}


def _aligner(model: Model, channel_map: Mapping[str, str], notes: list[str]) -> _Aligner:
    return (_LegAligner if model.card.any_sensors else _Aligner)(model, channel_map, notes)


def _from_table(model: Model, table: RecordingTable, channel_map: Mapping[str, str]) -> Cohort:
    aligner = _aligner(model, channel_map, table.notes)
    trials = [aligner.trial(recording, entry.subject, entry.labels) for entry, recording in table.recordings()]
    layout = aligner.layout(trials)
    rated = table.rated(zip(trials, table.ratings(), strict=True), aligner.model.sampling_rate_hz or 0)
    facts = {"people": table.people(), "notes": table.notes, "_files": table.files(), "outcomes": table.outcomes}
    return Cohort(table.path.name, rated, **layout, **facts)  # type: ignore[arg-type]


def _from_cohort(model: Model, cohort: Cohort, channel_map: Mapping[str, str], units: Mapping[str, str]) -> Cohort:
    ReadOptions(units=units)  # refuses what is no unit
    aligner, trials = _aligner(model, channel_map, list(cohort.notes)), []
    for trial in cohort.trials:
        recording = aligned_recording(
            trial.signal, cohort.sampling_rate_hz, cohort.channels, cohort.units, trial.times_s
        )
        recording.name = trial.name
        state_units(recording, units)
        own = aligner.trial(recording, trial.subject, trial.labels)
        own.traits = trial.traits | {RATE: min(own.traits[RATE], trial.traits.get(RATE, np.inf))}
        if trial.frozen is not None:
            evenly_s = np.arange(len(own.signal)) / (aligner.model.sampling_rate_hz or 1)
            own.frozen = trial.frozen[nearest_frames(recording, evenly_s if own.times_s is None else own.times_s)]
        trials.append(own)
    return replace(cohort, trials=trials, notes=aligner.notes, planted={}, **aligner.layout(trials))  # type: ignore[arg-type]


def cohort_for(
    model: Model,
    data: Cohort | RecordingTable,
    channel_map: Mapping[str, str] | None = None,
    units: Mapping[str, str] | None = None,
) -> Cohort:
    """A table's files are matched one by one, as `gaitlens explain` does, and got their `units` when it was opened."""
    if isinstance(data, RecordingTable):
        return _from_table(model, data, channel_map or {})
    return _from_cohort(model, data, channel_map or {}, units or {})


def model_for(model: Model, cohort: Cohort) -> Model:
    """The one that takes the signals of its `cohort_for`."""
    return for_channels(model, cohort.channels, cohort.units) if model.card.any_sensors else model


def signal_of(cohort: Cohort, trial: Trial) -> Signal:
    facts = cohort.sampling_rate_hz, cohort.channels, cohort.units, trial.times_s
    return Signal(trial.name, trial.signal, *facts, source_rate_hz=trial.traits.get(RATE, cohort.sampling_rate_hz))
