"""What the commands that take a saved model share: reading for it, and warning about it."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from gaitlens._helpers.files import PathLike, sha256_of
from gaitlens._helpers.words import listed
from gaitlens.model import Model
from gaitlens.readers import read
from gaitlens.readers.timing import UnknownRateError
from gaitlens.recordings.recording import Recording
from gaitlens.report.document import Report


def read_for(path: Path, model: Model, reading: dict[str, Any]) -> Recording:
    try:
        recording = read(path, **reading)
    except UnknownRateError as error:
        trained_at = f" (the model was trained at {model.sampling_rate_hz:g} Hz)" if model.sampling_rate_hz else ""
        raise ValueError(f"{error}{trained_at}") from None
    # Release 0.1.0 took counters as channels, and its models still ask for them.
    if counters := [name for name in model.channels if recording.roles.get(name) == "counter"]:
        roles = dict.fromkeys(counters, "id") | dict(reading.get("roles") or {})
        reading = reading | {"roles": roles, "sampling_rate_hz": recording.sampling_rate_hz}
        return read(path, **reading)
    return recording


def model_warnings(model: Model) -> list[str]:
    warnings = []
    if model.details.get("simulated"):
        warnings.append("The model was trained on simulated data, so its predictions say nothing about real people.")
    for task, verdict in model.details.get("verdicts", {}).items():
        if verdict == "chance":
            warnings.append(
                f"On unseen people the model was not clearly better than chance for {task}, so its predictions and "
                "maps say nothing about it."
            )
    return warnings


def far_warning(name: str, channels: Sequence[str]) -> str:
    return (
        f"{name} is far from the training data in {listed(channels, 8)}. Check its units and sensors; "
        "its predictions may mean nothing."
    )


def add_record(report: Report, model: Model, model_file: PathLike, notes: Sequence[str]) -> None:
    record = report.section("Record")
    record.items(
        [
            f"The model was trained on {model.details.get('trained_on', 'data that it does not name')}; "
            f"its SHA-256 is {sha256_of(Path(model_file).expanduser())}.",
            *notes,
        ]
    )
