"""Where the trained models are that come with gaitlens."""

from __future__ import annotations

from pathlib import Path

from gaitlens._helpers.files import PathLike

_FOLDER = Path(__file__).parents[1] / "weights"


def shipped_files() -> dict[str, Path]:
    return {path.stem: path for path in sorted(_FOLDER.glob("*.safetensors"))}


def model_path(given: PathLike) -> Path:
    """A shipped model's name stands for its file, unless there is a file of that name."""
    path = Path(given).expanduser()
    return path if path.is_file() else shipped_files().get(str(given), path)
