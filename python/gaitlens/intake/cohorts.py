"""Another lab's cohort in a model's channels, units and rate."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from gaitlens._helpers.words import listed
from gaitlens.datasets.cohort import Cohort, Trial
from gaitlens.datasets.table_reading import RecordingTable
from gaitlens.datasets.traits import RATE, file_traits
from gaitlens.gait.measuring import aligned_recording
from gaitlens.intake.signals import Signal, matched, signal_for
from gaitlens.model import Model, with_parts
from gaitlens.readers.options import ReadOptions
from gaitlens.readers.stated_units import state_units
from gaitlens.recordings.alignment import default_channels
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

    def layout(self) -> dict[str, object]:
        """A cohort's fields."""
        model = self.model
        return {"channels": list(model.channels), "sampling_rate_hz": model.sampling_rate_hz, "units": model.card.units}


def _from_table(model: Model, table: RecordingTable, channel_map: Mapping[str, str]) -> Cohort:
    aligner = _Aligner(model, channel_map, table.notes)
    trials = [aligner.trial(recording, entry.subject, entry.labels) for entry, recording in table.recordings()]
    rated = table.rated(zip(trials, table.ratings(), strict=True), aligner.model.sampling_rate_hz or 0)
    facts = {"people": table.people(), "notes": table.notes, "_files": table.files(), "outcomes": table.outcomes}
    return Cohort(table.path.name, rated, **aligner.layout(), **facts)  # type: ignore[arg-type]


def _from_cohort(model: Model, cohort: Cohort, channel_map: Mapping[str, str], units: Mapping[str, str]) -> Cohort:
    ReadOptions(units=units)  # refuses what is no unit
    aligner, trials = _Aligner(model, channel_map, list(cohort.notes)), []
    for trial in cohort.trials:
        recording = aligned_recording(
            trial.signal, cohort.sampling_rate_hz, cohort.channels, cohort.units, trial.times_s
        )
        recording.name = trial.name
        state_units(recording, units)
        own = aligner.trial(recording, trial.subject, trial.labels)
        own.traits = trial.traits | {RATE: min(own.traits[RATE], trial.traits.get(RATE, np.inf))}
        if trial.frozen is not None:
            times = (
                np.arange(len(own.signal)) / (aligner.model.sampling_rate_hz or 1)
                if own.times_s is None
                else own.times_s
            )
            nearest = np.searchsorted(recording.frame_times_s, times - 0.5 / cohort.sampling_rate_hz)
            own.frozen = trial.frozen[np.minimum(nearest, len(trial.frozen) - 1)]
        trials.append(own)
    return replace(cohort, trials=trials, notes=aligner.notes, planted={}, **aligner.layout())  # type: ignore[arg-type]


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


def signal_of(cohort: Cohort, trial: Trial) -> Signal:
    facts = cohort.sampling_rate_hz, cohort.channels, cohort.units, trial.times_s
    return Signal(trial.name, trial.signal, *facts, source_rate_hz=trial.traits.get(RATE, cohort.sampling_rate_hz))
