"""The commands that train or apply a model, and write its outputs."""

from __future__ import annotations

import contextlib
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import joblib

from gaitlens import _core, datasets, studies
from gaitlens._helpers.device import device
from gaitlens._helpers.files import files_read
from gaitlens._helpers.words import name_key
from gaitlens.applying.adapt import load_segmenter
from gaitlens.datasets.archive import OtherDataError, is_archive, opened
from gaitlens.datasets.cohort import Cohort
from gaitlens.datasets.cycle_selection import PRE_FREEZE
from gaitlens.datasets.skeleton_table import load_skeletons, skeleton_named
from gaitlens.datasets.table_reading import RecordingTable
from gaitlens.datasets.walkers import height_in
from gaitlens.gait.sensors import parse_placement
from gaitlens.model.inputs import Cycles
from gaitlens.recordings.skeletons import Skeleton
from gaitlens.report.outputs import check_output_folder, refuse_to_replace
from gaitlens.studies import StudyResult, reproductions
from gaitlens.studies.comparing import study as comparing
from gaitlens.studies.validation.study import finds_freezes, validate
from gaitlens.viewing.pages import model_to_apply
from gaitlens.viewing.scenes import task_title

Options = dict[str, Any]


_OF_EVERY_STUDY = ["audit", "baselines", "gait_terms", "participants", "decisions"]
_TABLES = {
    **dict.fromkeys(("force", "windows", "cycles"), ("people", "relevance")),
    "freezing": ("people", "cueing"),
    "episodes": ("people", "episodes", "recordings"),
    "skeleton": ("relevance",),
    "table5": ("table5",),
}


def outputs_of(command: str, name: str | None) -> list[str]:
    """The files that a command is sure to write, so that it can refuse before it starts."""
    if command == "compare":
        return [*(f"{table}.csv" for table in comparing.TABLES), "metrics.json", "report.html", "methods.txt"]
    tables = ["predictions", *_TABLES.get(name or "", ())]
    tables += {
        "study": _OF_EVERY_STUDY,
        "reproduce": ["audit"],
        "validate": [*_OF_EVERY_STUDY, "applicability"],
    }.get(command, [])
    model = ["model.safetensors"] if command in ("study", "adapt", "validate") else []
    methods = ["methods.txt"] if command in ("study", "validate") else []
    return [*(f"{table}.csv" for table in tables), "metrics.json", "report.html", *model, *methods]


def run(command: str, options: Options, reading: Options) -> None:
    out, name = check_output_folder(options.pop("out")), options.pop("name", None)
    given = [options[key] for key in ("data", "model", "reference", "start") if options.get(key)]
    refuse_to_replace(out, outputs_of(command, name), name or command, given)
    _core.set_num_threads(options.pop("threads", 0))
    with device(options.pop("device", "cpu")), _cluster(options.pop("dask", None)), files_read() as read:
        if command == "explain":
            options["height_m"] = height_in({"height": options.pop("height", float("nan"))})
            result = studies.explain_recordings(options.pop("model"), options.pop("recordings"), **options, **reading)
        elif command == "adapt":
            result = _adapt(options.pop("model"), options.pop("data"), options, reading)
        elif command == "compare":
            result = _compare(options.pop("data"), options, reading)
        elif command == "validate":
            result = _validate(options.pop("model"), options.pop("data"), options, reading)
        else:
            data = options.pop("data")
            options.setdefault("jobs", -1)
            options["checkpoints"] = out
            if "label_kind" in options:
                options["label_kind"] = _kinds(options["label_kind"])
            result = (
                _reproduce(name, data, options) if command == "reproduce" else _STUDIES[name](data, options, reading)
            )
    for warning in result.metrics.get("warnings", ()):
        warnings.warn(warning, stacklevel=1)
    result._read = [*result._read, *read]
    print(f"{result!r}\nThe report is {result.save(out) / 'report.html'}")


def _kinds(given: list[tuple[str | None, Any]]) -> Any:
    """One kind for every label, or a dictionary by label."""
    kinds = dict(given)
    if None in kinds and len(given) > 1:
        raise ValueError("--label-kind is given several times; name each one's label, as in stage=ordered")
    return kinds.get(None, kinds)


def _is_table(data: str | None, options: Options, reading: Options, *only_for_tables: str) -> bool:
    if data is not None and not Path(data).expanduser().exists():
        raise FileNotFoundError(f"{data} does not exist; check the path")
    if data is not None and Path(data).expanduser().is_file() and not is_archive(Path(data).expanduser()):
        return True
    if misplaced := [name for name in ("covariates", *only_for_tables) if name in options] + list(reading):
        raise ValueError(f"the option for {misplaced[0]} applies to your own table of recordings only")
    return False


def _public(load: Callable[[str], Any], data: str) -> Any:
    try:
        return load(data)
    except OtherDataError as error:
        raise ValueError(f"{error}. For your own recordings, give the path of their table") from None


def _cohort(
    data: str | None,
    options: Options,
    reading: Options,
    load: Callable[[str], Cohort],
    simulate: Callable[..., Cohort],
    label: str | None,
) -> Cohort:
    """With `label`, sets the option of that name to the column to learn; it is the default for public data."""
    channels = options.pop("channels", None)
    if _is_table(data, options, reading, "resample", "placement"):
        table = RecordingTable(str(data), options.pop("covariates", ()), **reading)
        if label:
            options["label"] = table.label_key(options.get("label"))
        parse_placement(placement := options.pop("placement", None))
        cohort = table.cohort(channels, options.pop("resample", None))
        for trial in cohort.trials if placement else ():
            trial.labels.setdefault("placement", placement)
        return cohort
    cohort = simulate(seed=options["seed"]) if data is None else _public(load, data)
    return cohort.with_channels(channels) if channels else cohort


def _windows(study: Callable[..., StudyResult], data: str | None, options: Options, reading: Options) -> StudyResult:
    return study(_cohort(data, options, reading, datasets.load_gaitpdb, datasets.simulate_force, "severity"), **options)


def _freezing(data: str | None, options: Options, reading: Options) -> StudyResult:
    load = partial(_public_freezes, standing=False)
    return studies.freezing_study(_cohort(data, options, reading, load, datasets.simulate_freezing, None), **options)


def _first_that_fits(data: str, loaders: Sequence[Callable[[Path], Cohort]]) -> Cohort:
    refusals = []
    with opened(data) as folder:
        for load in loaders:
            try:
                return load(folder)
            except OtherDataError as refusal:
                refusals.append(str(refusal))
    raise OtherDataError("; and ".join(refusals))


def _public_freezes(data: str, standing: bool = True) -> Cohort:
    return _first_that_fits(data, [datasets.load_daphnet, partial(datasets.load_turning, standing=standing)])


def _table_of_skeletons(data: str, options: Options, reading: Options) -> tuple[RecordingTable, Cohort, Skeleton]:
    name = options.pop("skeleton", None)
    name = None if name == "auto" else name
    built_in = None if name is None or Path(name).is_file() else name
    table = RecordingTable(data, options.pop("covariates", ()), **reading, skeleton=built_in)
    return table, *load_skeletons(table, skeleton_named(name) if name else None, options.pop("resample", None))


def _episodes(data: str | None, options: Options, reading: Options) -> StudyResult:
    if _is_table(data, options, reading, "skeleton", "resample"):
        if "skeleton" in options and "channels" in options:
            raise ValueError("--skeleton takes the markers, and --channels names others; give one of them")
        if "skeleton" in options and "placement" in options:
            raise ValueError(
                "--skeleton takes the markers, and --placement is for an inertial sensor; give one of them"
            )
        if "start" in options and not options.keys() & {"channels", "placement", "resample"}:
            table = RecordingTable(str(data), options.pop("covariates", ()), **reading)
            return studies.episodes_study(table, **options)  # each file's sensors are then found as in `adapt`
        is_open = not options.keys() & {"skeleton", "channels", "placement"}
        if "skeleton" in options or (is_open and RecordingTable(str(data), **reading).holds_markers()):
            return studies.episodes_study(*_table_of_skeletons(str(data), options, reading)[1:], **options)
    cohort = _cohort(data, options, reading, _public_freezes, datasets.simulate_freezing, None)
    return studies.episodes_study(cohort, **options)


@contextlib.contextmanager
def _cluster(address: str | None) -> Iterator[None]:
    if address is None:
        yield
        return
    try:
        from distributed import Client
    except ImportError:
        raise ValueError("--dask needs Dask; install it with: pip install 'gaitlens[dask]'") from None
    with Client(address), joblib.parallel_config(backend="dask"):  # type: ignore[no-untyped-call, unused-ignore]
        yield


def _cycles(data: str | None, options: Options, reading: Options) -> StudyResult:
    label = options.pop("label", None)
    if _is_table(data, options, reading):
        covariates = options.pop("covariates", ())
        cycles = datasets.load_cycles(str(data), label=label, seed=options["seed"], covariates=covariates, **reading)
        return studies.cycles_study(cycles, **options)
    cycles = datasets.simulate_cycles(options["seed"]) if data is None else _public(datasets.load_angles, data)
    if label is not None:
        if not (tasks := [task for task in cycles.tasks if name_key(task) == name_key(label)]):
            raise ValueError(f"{cycles.name} has no label {label!r}; its labels are {list(cycles.tasks)}")
        cycles.tasks = tasks
    return studies.cycles_study(cycles, **options)


def _skeleton(data: str | None, options: Options, reading: Options) -> StudyResult:
    labels = [name.strip() for name in options.pop("label", "").split(",") if name.strip()]
    if _is_table(data, options, reading, "skeleton", "resample"):
        table, cohort, body = _table_of_skeletons(str(data), options, reading)
        tasks = [table.label_key(label) for label in labels] or table.label_candidates() or [table.label_key(None)]
        return studies.skeleton_study(cohort, body, tasks=tasks, **options)
    if data is None:
        return studies.skeleton_study(
            datasets.simulate_tug(seed=options["seed"]), "helen_hayes", tasks=labels, **options
        )
    cohort = _public(partial(_first_that_fits, loaders=[datasets.load_remap, datasets.load_koa]), data)
    return studies.skeleton_study(
        cohort, "human36m" if cohort.name == "remap" else "mediapipe33", tasks=labels, **options
    )


def _adapt(model_file: str, data: str, options: Options, reading: Options) -> StudyResult:
    load_segmenter(model_file)  # refuses another kind before the table is read
    return studies.adapt_model(model_file, RecordingTable(data, **reading), **options)


def _validate(model_file: str, data: str, options: Options, reading: Options) -> StudyResult:
    model, units = model_to_apply(model_file), {"units": reading["units"]} if "units" in reading else {}
    options["name"] = options.pop("cohort_name", None)
    cohort: Any
    if not _is_table(data, options, {key: reading[key] for key in reading if key != "units"}, "skeleton"):
        loaders: list[Any] = [datasets.load_gaitpdb, datasets.load_remap, datasets.load_koa]
        if finds_freezes(model):
            loaders = [datasets.load_daphnet, datasets.load_turning]
        loaders = [datasets.load_angles] if isinstance(model.input, Cycles) else loaders
        return validate(model_file, _public(partial(_first_that_fits, loaders=loaders), data), **options, **units)
    table = {"covariates": options.pop("covariates", ()), "skeleton": options.pop("skeleton", None), **reading}
    if isinstance(model.input, Cycles):
        task = options.pop("label", None) or task_title(model, model.network.outputs[0])
        label = (
            None if task in (PRE_FREEZE, "the label") else next(iter(task.values())) if isinstance(task, dict) else task
        )
        # A name that is no curve of the model's is an angle's or a marker's in the recordings.
        given = options.pop("channel_map", {})
        options["channel_map"] = {name: own for name, own in given.items() if name in model.channels}
        in_files = {name: own for name, own in given.items() if name not in model.channels}
        cohort = datasets.load_cycles(data, label=label, seed=options["seed"], channel_map=in_files, **table)
    else:
        cohort = RecordingTable(data, **table)
    return validate(model_file, cohort, **options)


def _compare(data: str, options: Options, reading: Options) -> StudyResult:
    options["where"] = {column: values.split(",") for column, values in options.get("where", {}).items()}
    options["height_m"] = options.pop("height", None)
    if _is_table(data, options, reading, "skeleton"):
        return comparing.compare(RecordingTable(data, skeleton=options.pop("skeleton", None), **reading), **options)
    loaders: list[Any] = [datasets.load_gaitpdb, datasets.load_remap, datasets.load_angles]
    return comparing.compare(_public(partial(_first_that_fits, loaders=loaders), data), **options)


def _reproduce(name: str, data: str | None, options: Options) -> StudyResult:
    simulate: Any = datasets.simulate_floor_mat if name == "cognitive-load" else datasets.simulate_force
    cohort = simulate(seed=options["seed"]) if data is None else datasets.load_gaitpdb(data)
    return getattr(reproductions, name.replace("-", "_"))(cohort, **options)


_STUDIES: dict[str, Callable[..., StudyResult]] = {
    "windows": partial(_windows, studies.windows_study),
    "force": partial(_windows, studies.force_study),
    "cycles": _cycles,
    "freezing": _freezing,
    "episodes": _episodes,
    "skeleton": _skeleton,
}
