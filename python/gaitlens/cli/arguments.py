"""The command line's arguments. An option that is not given is left to the function's own default."""

from __future__ import annotations

import argparse
from collections.abc import Callable
from typing import Any

from gaitlens._helpers.version import VERSION

READING = ("sampling_rate_hz", "encoding", "decimal", "sheet", "names", "force_plates", "roles", "select")
RATING = ("freezes_from", "valid_from")


def _at_least(least: float, kind: type) -> Callable[[str], Any]:
    def convert(text: str) -> Any:
        try:
            if least <= kind(text) < 2**31:
                return kind(text)
        except ValueError:
            pass
        raise argparse.ArgumentTypeError(
            f"{text!r} is not a {'whole ' * (kind is int)}number from {least:g} to 2147483647"
        )

    return convert


def _names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",") if name.strip()]


def _pairs(text: str) -> str | list[tuple[str, ...]]:
    pairs = [tuple(part.strip() for part in pair.split(":")) for pair in _names(text)]
    if text not in ("auto", "none") and any(len(pair) != 2 for pair in pairs):
        raise argparse.ArgumentTypeError(f"{text!r} is not 'auto', 'none' or pairs such as L1:R1,L2:R2")
    return text if text in ("auto", "none") else pairs


def _kind(text: str) -> tuple[str | None, str | list[str]]:
    """The label, if one is named, and its kind or its classes in order."""
    label, _, kind = text.rpartition("=")
    if kind not in ("class", "ordered", "numeric") and len(_names(kind)) < 2:
        raise argparse.ArgumentTypeError(
            f"{kind!r} is not class, ordered, numeric, or classes from low to high such as mild,moderate,severe"
        )
    return label.strip() or None, _names(kind) if "," in kind else kind


class _Roles(argparse.Action):
    def __call__(self, parser: Any, options: Any, text: Any, flag: str | None = None) -> None:
        columns, _, role = text.rpartition("=")
        if not _names(columns):
            parser.error(f"--role {text!r} is not COLUMN=ROLE, as in 'Rater 1=label'")
        options.roles = getattr(options, "roles", {}) | dict.fromkeys(_names(columns), role.strip())


COUNT, WHOLE, POSITIVE = _at_least(1, int), _at_least(0, int), _at_least(1e-6, float)


def _command(commands: Any, name: str, help: str, reads: bool = True, writes: bool = True) -> argparse.ArgumentParser:
    command = commands.add_parser(
        name, help=help, description=help, argument_default=argparse.SUPPRESS, allow_abbrev=False
    )
    if writes:
        command.add_argument(
            "--out", metavar="DIR", default=f"gaitlens-{name}", help="the folder for the outputs (default: %(default)s)"
        )
        command.add_argument("--threads", type=COUNT, metavar="N", help="the most threads to use")
        command.add_argument("--device", choices=("cpu", "cuda"), help="where networks run (default: cpu)")
    if reads:
        files = command.add_argument_group("for files that do not say")
        files.add_argument("--rate", dest="sampling_rate_hz", type=POSITIVE, metavar="HZ", help="the sampling rate")
        files.add_argument("--names", type=_names, metavar="A,B", help="the columns' or joints' names")
        files.add_argument("--encoding", help="the text encoding, such as cp1250")
        files.add_argument("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark")
        files.add_argument("--sheet", help="the sheet of a workbook")
        files.add_argument(
            "--role",
            dest="roles",
            action=_Roles,
            metavar="COLUMN=ROLE",
            help="signal, time, counter, id, label or confidence, where the guess is wrong; may be repeated",
        )
        files.add_argument(
            "--select", metavar="NAME", help="the array, group, person or rows (COLUMN=VALUE) of a file with several"
        )
        files.add_argument(
            "--no-force-plates",
            dest="force_plates",
            action="store_false",
            help="do not compute a C3D file's plate forces",
        )
    return command


def _study(
    commands: Any, name: str, help: str, public: str, folds: str | None = "5", reads: bool = True
) -> argparse.ArgumentParser:
    command = _command(commands, name, help, reads)
    command.add_argument(
        "data", metavar="DATA", nargs="?", default=None, help=f"{public}; without it, a simulated cohort"
    )
    command.add_argument("--seed", type=WHOLE, default=0, metavar="N")
    if folds is not None:
        command.add_argument("--folds", type=_at_least(2, int), metavar="N", help=f"folds of people (default: {folds})")
    work = command.add_argument_group(
        "running", "Finished fits are kept in the output folder, so the same command resumes an interrupted run."
    )
    work.add_argument("--jobs", type=COUNT, metavar="N", help="fits to run at once (default: one for each core)")
    work.add_argument("--dask", metavar="ADDRESS", help="run the fits on the Dask cluster whose scheduler is there")
    return command


def _add_ratings(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--freezes-from",
        type=_names,
        metavar="COLUMN[,COLUMN]",
        help="the recordings' own columns, events or ELAN tiers that mark freezes; NAME=VALUE picks a value",
    )
    command.add_argument(
        "--valid-from",
        type=lambda text: [] if text == "none" else _names(text),
        metavar="COLUMN[,COLUMN]",
        help="the columns that say which frames are valid, or none (default: one called valid)",
    )


def _add_studies(studies: Any) -> None:
    table = "folder or archive, or your table of recordings"
    windows = _study(studies, "windows", "learn a label from windows of any multichannel sensor", f"gaitpdb's {table}")
    force = _study(studies, "force", "the same study, under the name of the force paper", f"gaitpdb's {table}")
    for study in (windows, force):
        study.add_argument(
            "--architecture", choices=("robust", "single", "parallel", "quadruplet", "lstm"), help="(default: robust)"
        )
        study.add_argument(
            "--mirror", type=_pairs, metavar="L1:R1,...", help="left and right channels; 'auto' pairs them by name"
        )
        study.add_argument(
            "--conditioning",
            choices=("auto", "body-weight", "contact", "imu", "standard"),
            help="for forces, uncalibrated foot sensors, IMUs at any orientation, or others (default: as they look)",
        )
        study.add_argument("--epochs", type=COUNT, metavar="N")
        study.add_argument(
            "--no-paper-protocol", dest="paper_protocol", action="store_false", help="skip the run on random windows"
        )

    cycles = _study(
        studies,
        "cycles",
        "tell the gait cycle before a freeze from others",
        f"the angles data set's {table} or of cycles",
        folds="5, if there are more than 25 people",
    )
    cycles.add_argument(
        "--trials", type=WHOLE, metavar="N", help="settings tried in each fold (default: 2; the full search is 20)"
    )
    cycles.add_argument(
        "--scaling",
        choices=("shape", "joint", "cycle"),
        help="shape (default) removes most of each curve's mean, then rescales as joint does: by each joint's training "
        "range. cycle rescales each cycle alone",
    )
    cycles.add_argument(
        "--leave-one-out",
        action=argparse.BooleanOptionalAction,
        help="the paper's nested protocol, whose cost grows with the cube of the people (default: up to 25 people)",
    )

    freezing = _study(
        studies,
        "freezing",
        "train and test a monitor that warns of freezes",
        f"Daphnet's or the turning set's {table}",
        folds="12",
    )
    freezing.add_argument(
        "--hop", dest="hop_s", type=POSITIVE, metavar="S", help="seconds between decisions (default: 0.5)"
    )
    freezing.add_argument("--cue-on", type=float, metavar="RISK", help="(default: 0.6)")
    freezing.add_argument("--cue-off", type=float, metavar="RISK", help="(default: 0.4)")
    freezing.add_argument(
        "--false-cueing",
        type=POSITIVE,
        metavar="PERCENT",
        help="the share of unfrozen time that may be cued, met on the training people (default: 9)",
    )

    episodes = _study(
        studies,
        "episodes",
        "find the freezes in whole recordings, and the percent of time frozen",
        f"Daphnet's or the turning set's {table}",
        folds="5, or one for each of up to 7 people",
    )
    episodes.add_argument(
        "--conditioning",
        choices=("auto", "imu", "standard"),
        help="which channels are IMUs at any orientation: by name and unit (default), any named as axes, or none",
    )
    episodes.add_argument(
        "--skeleton", metavar="NAME", help="for markers: a built-in skeleton, a table of edges, or auto for what fits"
    )
    episodes.add_argument("--members", type=COUNT, metavar="N", help="networks in the ensemble (default: 4)")

    skeleton = _study(
        studies, "skeleton", "score several tasks from whole-body motion", f"REMAP's or koa-pd-nm's {table}"
    )
    skeleton.add_argument(
        "--skeleton", metavar="NAME", help="a built-in skeleton, or a table of edges (default: the one that fits)"
    )
    skeleton.add_argument(
        "--architecture", choices=("robust", "TCN", "GCN", "AGCN", "AT+AGCN", "AT+AGCN+GMM"), help="(default: robust)"
    )
    skeleton.add_argument(
        "--form", choices=("improved", "paper"), help="'paper' gives its own conditioning and ungated attention"
    )
    skeleton.add_argument(
        "--step", dest="step_s", type=POSITIVE, metavar="S", help="seconds between windows (default: a quarter of one)"
    )
    skeleton.add_argument("--width", type=COUNT, metavar="N", help="feature maps (default: 16; the paper has 64)")
    skeleton.add_argument(
        "--motion", action=argparse.BooleanOptionalAction, help="give the paper's networks changes between frames"
    )
    skeleton.add_argument(
        "--mirror-axis",
        type=lambda text: int(text) if text.isdigit() else text,
        choices=("auto", 0, 1, 2),
        help="mirror training windows; a number names the sideways coordinate for --form paper",
    )
    skeleton.add_argument(
        "--paper-folds", type=int, choices=range(11), metavar="N", help="how many of the paper's 10 folds to run"
    )
    skeleton.add_argument("--ladder", action=argparse.BooleanOptionalAction, help="compare every model of the paper")

    for study in (windows, force, cycles, skeleton):
        several = ", or several with commas" if study is skeleton else ""
        study.add_argument("--label", metavar="COLUMN", help=f"the column to learn{several}")
        study.add_argument(
            "--label-kind",
            type=_kind,
            action="append",
            metavar="[COLUMN=]KIND",
            help="class, ordered, numeric, or the classes from low to high with commas (default: a printed guess)",
        )
    for study in (windows, force, cycles, freezing, episodes, skeleton):
        study.add_argument(
            "--covariates",
            type=_names,
            metavar="A,B",
            help="columns of your table to test as confounders, besides age, sex, weight, height, BMI and speed",
        )
        _add_ratings(study)
    for study in (windows, force, freezing, episodes):
        study.add_argument(
            "--channels", type=_names, metavar="A,B", help="the channels to use (default: the signals that all have)"
        )
    usual = dict.fromkeys((windows, force), "5, or 12 for contact")
    for study, seconds in (usual | {freezing: "3", skeleton: "4, or less for short clips"}).items():
        study.add_argument(
            "--window", dest="window_s", type=POSITIVE, metavar="S", help=f"the window in seconds (default: {seconds})"
        )
    for study in (windows, force, freezing, episodes, skeleton):
        study.add_argument("--resample", type=POSITIVE, metavar="HZ", help="the rate to bring your recordings to")
    for study in (freezing, episodes, skeleton):
        study.add_argument("--draws", type=COUNT, metavar="N", help="the windows that each network trains on")


def parser() -> argparse.ArgumentParser:
    root = argparse.ArgumentParser(
        prog="gaitlens",
        description="Train and explain networks on gait recordings. A research tool, not a medical device.",
    )
    root.add_argument("--version", action="version", version=f"gaitlens {VERSION}")
    commands = root.add_subparsers(dest="command", required=True)
    _add_studies(
        commands.add_parser(
            "study", help="evaluate a model on unseen people, explain it and write a report"
        ).add_subparsers(dest="name", required=True)
    )

    explain = _command(commands, "explain", "apply a saved model to new recordings")
    explain.add_argument("model", metavar="MODEL")
    explain.add_argument("recordings", metavar="RECORDING", nargs="+")
    explain.add_argument("--method", help="for the map that is measured from zero (default: lrp_epsilon)")
    explain.add_argument(
        "--reference", metavar="FILE", help="a recording to compare with, such as the person's walking"
    )
    adapt = _command(commands, "adapt", "fit a saved segmenter to a new person or lab, from a few rated minutes")
    adapt.add_argument("model", metavar="MODEL")
    adapt.add_argument("data", metavar="DATA", help="your table of rated recordings")
    adapt.add_argument("--seed", type=WHOLE, default=0, metavar="N")
    _add_ratings(adapt)
    inspect = _command(commands, "inspect", "say what a recording holds", writes=False)
    inspect.add_argument("file", metavar="FILE")
    for command in (explain, inspect):
        command.add_argument(
            "--skeleton", metavar="NAME", help="the built-in skeleton of a pose table without a header"
        )

    experiments = commands.add_parser("reproduce", help="run a further experiment of the force paper").add_subparsers(
        dest="name", required=True
    )
    helps = {
        "table5": "every model on each study, by random windows and by subject",
        "perturbation": "rank relevance methods and architectures",
        "cognitive-load": "tell usual from dual-task walking, and identify people",
        "generalisation": "repeat the by-subject test with several seeds, and leave studies out",
    }
    for name, help in helps.items():
        folds = None if name == "perturbation" else "5"  # that one has the paper's random split alone
        experiment = _study(experiments, name, help, "gaitpdb's folder or archive", folds, reads=False)
        experiment.add_argument("--seeds" if name == "generalisation" else "--epochs", type=COUNT, metavar="N")

    download = commands.add_parser("download", help="fetch a public data set, check it, and print its folder")
    download.add_argument("name", choices=("gaitpdb",))
    download.add_argument("--out", metavar="DIR", help="(default: your cache folder)")
    return root
