"""The command line's arguments. An option that is not given is left to the function's own default."""

from __future__ import annotations

import argparse
from collections.abc import Callable
from typing import Any

from gaitlens._helpers.version import VERSION

READING = ("sampling_rate_hz", "encoding", "decimal", "sheet", "names", "force_plates", "roles", "select", "units")
RATING = ("freezes_from", "valid_from", "outcomes")
_TABLE = "folder or archive, or your table of recordings"
_FREEZES = f"Daphnet's or the turning set's {_TABLE}"


def _at_least(least: float, kind: type) -> Callable[[str], Any]:
    def convert(text: str) -> Any:
        try:
            if least <= kind(text) < 2**31:
                return kind(text)
        except ValueError:
            pass
        noun = "whole number" if kind is int else "number"
        raise argparse.ArgumentTypeError(f"{text!r} is not a {noun} from {least:g} to 2147483647")

    return convert


def _names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",") if name.strip()]


def _names_or_none(text: str) -> list[str]:
    return [] if text == "none" else _names(text)


def _folds(text: str) -> int | str:
    return text if text[:1].isalpha() else _at_least(2, int)(text)


def _label(text: str) -> str | dict[str, str]:
    if "=" not in text and "," not in text:
        return text
    return {pair.partition("=")[0].strip(): pair.rpartition("=")[2].strip() for pair in _names(text)}


def _axis(text: str) -> int | str:
    return int(text) if text.isdecimal() else text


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


class _Pairs(argparse.Action):
    def __call__(self, parser: Any, options: Any, text: Any, flag: str | None = None) -> None:
        name, _, value = (part.strip() for part in text.partition("="))
        known = getattr(options, self.dest, {})
        if not name or not value:
            parser.error(f"{flag} {text!r} is not {self.metavar}")
        if known.get(name, value) != value:
            parser.error(f"{flag} gives {name!r} both {known[name]!r} and {value!r}; keep one")
        setattr(options, self.dest, known | {name: value})


class _Options:
    """Adds options of the usual kinds to a command, or to a group of its options."""

    def __init__(self, command: Any) -> None:
        self.command, self.add = command, command.add_argument

    def group(self, *text: str) -> _Options:
        return _Options(self.command.add_argument_group(*text))

    def count(self, flag: str, help: str | None = None, least: int = 1, **more: Any) -> None:
        self.add(flag, type=_at_least(least, int), metavar="N", help=help, **more)

    def amount(self, flag: str, unit: str, help: str, **more: Any) -> None:
        self.add(flag, type=_at_least(1e-6, float), metavar=unit, help=help, **more)

    def names(self, flag: str, help: str, metavar: str = "A,B") -> None:
        self.add(flag, type=_names, metavar=metavar, help=help)

    def choice(self, flag: str, choices: str, help: str) -> None:
        self.add(flag, choices=choices.split(), help=help)

    def switch(self, flag: str, help: str) -> None:
        self.add(flag, action=argparse.BooleanOptionalAction, help=help)


def _command(
    commands: Any, name: str, help: str, reads: bool = True, writes: bool = True, runs_networks: bool = True
) -> _Options:
    settings = {"argument_default": argparse.SUPPRESS, "allow_abbrev": False}
    command = _Options(commands.add_parser(name, help=help, description=help, **settings))
    if writes:
        where = "the folder for the outputs (default: %(default)s)"
        command.add("--out", metavar="DIR", default=f"gaitlens-{name}", help=where)
    if writes and runs_networks:
        command.count("--threads", "the most threads to use")
        command.choice("--device", "cpu cuda", "where networks run (default: cpu)")
    if reads:
        files = command.group("for files that do not say")
        files.amount("--rate", "HZ", "the sampling rate", dest="sampling_rate_hz")
        files.names("--names", "the columns' or joints' names")
        files.add("--encoding", help="the text encoding, such as cp1250")
        files.add("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark")
        files.add("--sheet", help="the sheet of a workbook")
        roles = "signal, time, counter, id, label or confidence, where the guess is wrong; may be repeated"
        files.add("--role", dest="roles", action=_Roles, metavar="COLUMN=ROLE", help=roles)
        units = "a column's unit, such as rad/s; * stands for any text in its name; may be repeated"
        files.add("--unit", dest="units", action=_Pairs, metavar="COLUMN=UNIT", help=units)
        parts = "the array, group, person or rows (COLUMN=VALUE) of a file with several"
        files.add("--select", metavar="NAME", help=parts)
        plates = "do not compute a C3D file's plate forces"
        files.add("--no-force-plates", dest="force_plates", action="store_false", help=plates)
    return command


def _study(commands: Any, name: str, help: str, public: str, folds: str | None = "5", reads: bool = True) -> _Options:
    command = _command(commands, name, help, reads)
    command.add("data", metavar="DATA", nargs="?", default=None, help=f"{public}; without it, a simulated cohort")
    command.count("--seed", least=0, default=0)
    if folds is not None:
        help = f"folds of people (default: {folds}); or a column such as site, whose values are left out in turn"
        command.add("--folds", type=_folds, metavar="N|COLUMN", help=help)
    if reads:
        again = "train again on halves of the people and with another seed, as findings need (default: yes)"
        command.switch("--replication", again)
        command.switch("--learning-curve", "train every fold again on fewer people, to see if more would help")
    resuming = "Finished fits are kept in the output folder, so the same command resumes an interrupted run."
    work = command.group("running", resuming)
    work.count("--jobs", "fits to run at once (default: one for each core)")
    work.add("--dask", metavar="ADDRESS", help="run the fits on the Dask cluster whose scheduler is there")
    return command


def _add_ratings(command: _Options) -> None:
    marks = "the recordings' own columns, events or ELAN tiers that mark freezes; NAME=VALUE picks a value"
    command.names("--freezes-from", marks, "COLUMN[,COLUMN]")
    valid = "the columns that say which frames are valid, or none (default: one called valid)"
    command.add("--valid-from", type=_names_or_none, metavar="COLUMN[,COLUMN]", help=valid)


def _add_columns(command: _Options) -> None:
    confounders = "columns of your table to test as confounders, besides age, sex, weight, height, BMI and speed"
    command.names("--covariates", confounders)
    command.names("--outcomes", "columns that also describe the disease, and so are not screened as shortcuts")


def _add_placement(command: _Options) -> None:
    places = "foot, shank or lower_back, or such as left_foot: where an inertial sensor is, if no table or name says"
    command.add("--placement", metavar="PLACE", help=places)


def _add_kinds(study: _Options, of_recordings: bool = True) -> None:
    kinds = study.group("what may join the networks, as far as left-out people speak for it")
    kinds.switch("--kernels", "random kernels and other fixed filters (default: yes)")
    kinds.switch("--gait", "each recording's gait parameters (default: yes)")
    if of_recordings:
        kinds.switch("--duration", "each recording's duration, if that times a task (default: for REMAP only)")


def _joints(text: str) -> str | list[str]:
    return text if text == "all" else _names(text)


def _windows(studies: Any, name: str, help: str) -> _Options:
    study = _study(studies, name, help, f"gaitpdb's {_TABLE}")
    study.choice("--architecture", "robust single parallel quadruplet lstm", "(default: robust)")
    study.add("--mirror", type=_pairs, metavar="L1:R1,...", help="left and right channels; 'auto' pairs them by name")
    kinds = "for forces, uncalibrated foot sensors, IMUs at any orientation, or anything else (default: as they look)"
    study.choice("--conditioning", "auto body-weight contact imu standard", kinds)
    study.count("--epochs")
    study.add("--no-paper-protocol", dest="paper_protocol", action="store_false", help="skip the run on random windows")
    study.amount("--window", "S", "the window in seconds (default: 5, or 12 for contact)", dest="window_s")
    _add_kinds(study)
    return study


def _cycles(studies: Any) -> _Options:
    data, folds = f"the angles data set's {_TABLE} or of cycles", "5, if there are more than 25 people"
    study = _study(studies, "cycles", "tell the gait cycle before a freeze from others", data, folds)
    study.count("--trials", "settings tried in each fold (default: 2; the full search is 20)", least=0)
    scalings = (
        "shape (default) removes most of each curve's mean, then rescales as joint does: by each joint's training "
        "range. cycle rescales each cycle alone"
    )
    study.choice("--scaling", "shape joint cycle", scalings)
    nested = "the paper's nested protocol, whose cost grows with the cube of the people (default: up to 25 people)"
    study.switch("--leave-one-out", nested)
    study.count("--members", "CNNs in the mixture (default: 4; 1 is the paper's CNN alone)")
    _add_kinds(study, of_recordings=False)
    return study


def _freezing(studies: Any) -> _Options:
    study = _study(studies, "freezing", "train and test a monitor that warns of freezes", _FREEZES, folds="12")
    study.amount("--window", "S", "the window in seconds (default: 3)", dest="window_s")
    study.amount("--hop", "S", "seconds between decisions (default: 0.5)", dest="hop_s")
    study.add("--cue-on", type=float, metavar="RISK", help="(default: 0.6)")
    study.add("--cue-off", type=float, metavar="RISK", help="(default: 0.4)")
    budget = "the share of unfrozen time that may be cued, met on the training people (default: 9)"
    study.amount("--false-cueing", "PERCENT", budget)
    return study


def _episodes(studies: Any) -> _Options:
    help = "find the freezes in whole recordings, and the percent of time frozen"
    study = _study(studies, "episodes", help, _FREEZES, folds="5, or one for each of up to 7 people")
    imus = "which channels are IMUs at any orientation: by name and unit (default), any named as axes, or none"
    study.choice("--conditioning", "auto imu standard", imus)
    markers = "for markers: a built-in skeleton, a table of edges, or auto for what fits"
    study.add("--skeleton", metavar="NAME", help=markers)
    study.count("--members", "networks in the ensemble (default: 4)")
    study.add("--start", metavar="MODEL", help="a segmenter to adapt in each fold: freezing, or a model file")
    return study


def _skeleton(studies: Any) -> _Options:
    help = "score several tasks from whole-body motion"
    study = _study(studies, "skeleton", help, f"REMAP's or koa-pd-nm's {_TABLE}")
    study.add("--skeleton", metavar="NAME", help="a built-in skeleton or a table of edges (default: the one that fits)")
    study.choice("--architecture", "robust TCN GCN AGCN AT+AGCN AT+AGCN+GMM", "(default: robust)")
    study.choice("--form", "improved paper", "'paper' gives its own conditioning and ungated attention")
    study.amount("--window", "S", "the window in seconds (default: 4, or less for short clips)", dest="window_s")
    study.amount("--step", "S", "seconds between windows (default: a quarter of one)", dest="step_s")
    study.count("--width", "feature maps (default: 16; the paper has 64)")
    study.switch("--motion", "give the paper's networks changes between frames")
    mirror = "mirror training windows; a number names the sideways coordinate for --form paper"
    study.add("--mirror-axis", type=_axis, choices=("auto", 0, 1, 2), help=mirror)
    study.add("--paper-folds", type=int, choices=range(11), metavar="N", help="how many of the paper's 10 folds to run")
    study.switch("--ladder", "compare every model of the paper")
    _add_kinds(study)
    return study


def _add_studies(studies: Any) -> None:
    windows = _windows(studies, "windows", "learn a label from windows of any multichannel sensor")
    force = _windows(studies, "force", "the same study, under the name of the force paper")
    cycles, freezing, episodes, skeleton = (add(studies) for add in (_cycles, _freezing, _episodes, _skeleton))
    kinds = "class, ordered, numeric, or the classes from low to high with commas (default: a printed guess)"
    for study in (windows, force, cycles, skeleton):
        several = ", or several with commas" if study is skeleton else ""
        study.add("--label", metavar="COLUMN", help=f"the column to learn{several}")
        study.add("--label-kind", type=_kind, action="append", metavar="[COLUMN=]KIND", help=kinds)
    for study in (windows, force, cycles, freezing, episodes, skeleton):
        _add_columns(study)
        _add_ratings(study)
    for study in (windows, force, freezing, episodes):
        study.names("--channels", "the channels to use (default: the signals that all have)")
        _add_placement(study)
    for study in (windows, force, freezing, episodes, skeleton):
        study.amount("--resample", "HZ", "the rate to bring your recordings to")
    for study in (episodes, skeleton):
        joints = "the joints to use, or all (default: all but the eyes, ears and mouth)"
        study.add("--joints", type=_joints, metavar="A,B,C", help=joints)
        study.choice("--space", "auto flat 3d", "joints in a picture, or measured in 3D (default: as they look)")
    for study in (freezing, episodes, skeleton):
        study.count("--draws", "the windows that each network trains on")


def _add_experiments(experiments: Any) -> None:
    helps = {
        "table5": "every model on each study, by random windows and by subject",
        "perturbation": "rank relevance methods and architectures",
        "cognitive-load": "tell usual from dual-task walking, and identify people",
        "generalisation": "repeat the by-subject test with several seeds, and leave studies out",
    }
    for name, help in helps.items():
        folds = None if name == "perturbation" else "5"  # that one has the paper's random split alone
        experiment = _study(experiments, name, help, "gaitpdb's folder or archive", folds, reads=False)
        experiment.count("--seeds" if name == "generalisation" else "--epochs")


def _compare(commands: Any, about_model: str) -> _Options:
    compare = _command(commands, "compare", "test whether people changed between visits or conditions")
    compare.add("data", metavar="DATA", help="your table of recordings, or a public data set's folder")
    compare.add("--within", metavar="COLUMN", required=True, help="what changes within a person, such as visit")
    compare.add("--model", metavar="MODEL", help=f"{about_model}; its outputs are compared too, and explained")
    compare.names("--order", "the values to compare, from the first on (default: all, in a printed order)")
    where = "take only the recordings with this value, or with one of several with commas; may be repeated"
    compare.add("--where", action=_Pairs, metavar="COLUMN=VALUE", help=where)
    compare.switch("--duration", "compare each recording's duration too, if that times a task (default: for REMAP)")
    least = "the steady walking that a recording needs (default: a quarter of its visit's median; 0 keeps all)"
    compare.add("--min-walking", dest="min_walking_s", type=_at_least(0, float), metavar="S", help=least)
    compare.count("--seed", "of the test of the maps", least=0, default=0)
    return compare


def parser() -> argparse.ArgumentParser:
    description = "Train and explain networks on gait recordings. A research tool, not a medical device."
    root = argparse.ArgumentParser(prog="gaitlens", description=description)
    root.add_argument("--version", action="version", version=f"gaitlens {VERSION}")
    commands = root.add_subparsers(dest="command", required=True)
    studies = commands.add_parser("study", help="evaluate a model on unseen people, explain it and write a report")
    _add_studies(studies.add_subparsers(dest="name", required=True))

    explain = _command(commands, "explain", "apply a saved model to new recordings")
    model = "a model file, or freezing for the detector that comes with gaitlens"
    explain.add("model", metavar="MODEL", help=model)
    explain.add("recordings", metavar="RECORDING", nargs="+")
    explain.add("--method", help="for the map that is measured from zero (default: lrp_epsilon)")
    explain.add("--reference", metavar="FILE", help="a recording to compare with, such as the person's walking")
    height = "the person's height in m or cm, for lengths from the lower back"
    explain.amount("--height", "HEIGHT", f"{height}, if the model takes those")
    adapt = _command(commands, "adapt", "fit a saved segmenter to a new person or lab, from a few rated minutes")
    adapt.add("model", metavar="MODEL", help=model)
    adapt.add("data", metavar="DATA", help="your table of rated recordings")
    adapt.count("--seed", least=0, default=0)
    _add_ratings(adapt)
    validate = _command(commands, "validate", "score a saved model on another labelled cohort, fitting nothing")
    validate.add("model", metavar="MODEL", help=model)
    validate.add("data", metavar="DATA", help="your table of recordings, or a public data set's folder")
    label = "the column for the model's task (default: the one of its name); for several tasks, with commas"
    validate.add("--label", type=_label, metavar="[TASK=]COLUMN", help=label)
    validate.add("--name", dest="cohort_name", metavar="TEXT", help="the cohort's, for the report and the card")
    validate.count("--seed", "of the baselines", least=0, default=0)
    validate.count("--jobs", "baselines to fit at once (default: 1)")
    _add_columns(validate)
    _add_ratings(validate)
    compare = _compare(commands, model)
    for command in (explain, adapt, validate, compare):
        help = "the column for one of the model's channels, where their names differ; may be repeated"
        command.add("--map", dest="channel_map", action=_Pairs, metavar="MODEL_CHANNEL=COLUMN", help=help)
    inspect = _command(commands, "inspect", "say what a recording holds", writes=False)
    inspect.add("file", metavar="FILE")
    gait = _command(commands, "gait", "measure strides, lengths, speed and turns, with no model", runs_networks=False)
    gait.add("data", metavar="DATA", nargs="+", help="recordings, or tables of them")
    for command in (gait, compare):
        _add_placement(command)
        command.amount("--height", "HEIGHT", f"{height}, where no table gives it")
        for side in ("left", "right"):
            command.names(f"--{side}", f"the {side} foot's force or switch channels, where their names do not tell")
    for command in (explain, validate, inspect, gait, compare):
        command.add("--skeleton", metavar="NAME", help="the built-in skeleton of a pose table without a header")

    experiments = commands.add_parser("reproduce", help="run a further experiment of the force paper")
    _add_experiments(experiments.add_subparsers(dest="name", required=True))
    download = commands.add_parser("download", help="fetch a public data set, check it, and print its folder")
    download.add_argument("name", choices=("gaitpdb",))
    download.add_argument("--out", metavar="DIR", help="(default: your cache folder)")
    return root
