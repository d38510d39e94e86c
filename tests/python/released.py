"""What a release promises, measured the same way for that release and for today's code.

With the release installed, `python tests/python/released.py FOLDER` records its models, names, flags and output keys.
"""

import argparse
import importlib
import inspect
import json
import pickle
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from gaitlens.skeletons import Skeleton

import gaitlens as gl
from gaitlens.cli.arguments import parser

MODULES = ("cycles", "datasets", "evaluation", "legs", "nn", "plots", "relevance", "signal", "skeletons", "studies")
CHAIN = Skeleton(("hip", "l_knee", "r_knee"), (("hip", "l_knee"), ("hip", "r_knee")))


def parameters(function):
    return [
        [each.name, each.kind.name, repr(each.default) if isinstance(each.default, int | float | str) else None]
        for each in inspect.signature(function).parameters.values()
        if each.name[0] != "_"
    ]


def names():
    """Each public name, with the parameters of functions, classes and methods."""
    found = {}
    for module in (gl, *(importlib.import_module(f"gaitlens.{name}") for name in MODULES)):
        prefix = "gl" if module is gl else next(name for name in MODULES if getattr(gl, name) is module)
        for name in module.__all__:
            thing = getattr(module, name)
            found[f"{prefix}.{name}"] = parameters(thing) if callable(thing) and not inspect.isbuiltin(thing) else None
            owners = [base for base in getattr(thing, "__mro__", ()) if base.__module__.startswith("gaitlens.")]
            for key, member in {key: value for base in reversed(owners) for key, value in vars(base).items()}.items():
                if key[0] != "_" and (inspect.isfunction(member) or isinstance(member, property)):
                    found[f"{prefix}.{name}.{key}"] = parameters(member) if inspect.isfunction(member) else None
    return found


def flags(command=None, path="gaitlens"):
    """Each command's flags and positional arguments, with their choices."""
    found = []
    for action in (command or parser())._actions:
        if isinstance(action, argparse._SubParsersAction):
            found += [flag for name, child in action.choices.items() for flag in flags(child, f"{path} {name}")]
            continue
        for flag in action.option_strings or [action.dest]:
            found += [f"{path} {flag} {choice}".rstrip() for choice in action.choices or [""]]
    return found


def key_paths(value, path=""):
    if isinstance(value, dict):
        return {path}.union(*(key_paths(item, f"{path}/{key}") for key, item in value.items()))
    if isinstance(value, list):
        return {path}.union(*(key_paths(item, f"{path}[]") for item in value))
    return {path}


def output_keys(folder):
    """The files of a saved result, the columns of its tables, and the innermost keys of its metrics."""
    found = [path.name for path in folder.iterdir()]
    for table in folder.glob("*.csv"):
        found += [f"{table.name}:{column}" for column in pd.read_csv(table, nrows=0)]
    paths = key_paths(json.loads((folder / "metrics.json").read_text()))
    found += [path for path in paths if not any(other.startswith((f"{path}/", f"{path}[]/")) for other in paths)]
    return sorted(key for key in found if not key.endswith("[]"))


def with_ages(cohort):
    subjects = sorted({trial.subject for trial in cohort.trials})
    cohort.people = pd.DataFrame({"age": 50.0 + np.arange(len(subjects)) * 7 % 23}, subjects)
    return cohort


def with_median_age(cohort, years):
    """The keys under "bias" name the cohort's median age."""
    cohort.people["age"] += years - cohort.people["age"].median()
    return cohort


def few_cycles():
    cycles = gl.datasets.simulate_cycles()
    kept = cycles.table["subject"].str.endswith(("-freezer03", "-freezer04", "-freezer06", "control01")).to_numpy()
    return gl.cycles.CycleSet(
        cycles.name, cycles.curves[kept], cycles.table[kept], cycles.tasks, simulated=True, planted=cycles.planted
    )


def explained():
    with tempfile.TemporaryDirectory() as folder:
        estimator, x, y = estimators()["force_single"]
        estimator.fit(x, y).save(Path(folder, "model"))
        pd.DataFrame(x[:2].reshape(-1, 4), columns=list("abcd")).to_csv(Path(folder, "walk.csv"), index=False)
        return gl.studies.explain_recordings(Path(folder, "model"), [Path(folder, "walk.csv")], sampling_rate_hz=20)


def reproduction(name):
    return getattr(importlib.import_module("gaitlens.studies.reproductions"), name)


def force():
    return with_ages(gl.datasets.simulate_force(3, 15))


RESULTS = {
    "force": lambda: gl.studies.force_study(force(), folds=2, epochs=2),
    "cycles": lambda: gl.studies.cycles_study(few_cycles(), trials=1, jobs=1),
    "freezing": lambda: gl.studies.freezing_study(gl.datasets.simulate_freezing(3, 100), draws=300),
    "skeleton": lambda: gl.studies.skeleton_study(
        with_median_age(gl.datasets.simulate_tug(10), 70),
        "helen_hayes",
        window_s=2,
        step_s=2,
        width=8,
        draws=200,
        folds=2,
        paper_folds=1,
        ladder=True,
    ),
    "explain": explained,
    "table5": lambda: reproduction("table5")(force(), models=("lstm", "sgd"), epochs=1, by_subject_epochs=1, folds=2),
    "perturbation": lambda: reproduction("perturbation")(gl.datasets.simulate_force(1, 15), epochs=1),
    "cognitive_load": lambda: reproduction("cognitive_load")(gl.datasets.simulate_floor_mat(6, 2), epochs=1, repeats=2),
    "generalisation": lambda: reproduction("generalisation")(force(), architecture="lstm", seeds=1),
}


def estimators():
    """Small estimators with examples and labels to fit them on."""
    rng = np.random.default_rng(0)
    codes = np.arange(24) % 3
    stages = np.array([0, 2, 2.5])[codes]

    def examples(*shape):
        return (rng.normal(size=(24, *shape)).T + codes).T.astype(np.float32)

    scorer = gl.SkeletonScorer(CHAIN, width=4, blocks=1, hidden=(8,), epochs=2, random_state=0)
    monitor = gl.FreezeClassifier(sampling_rate_hz=16, window_s=2, members=1, draws=128, random_state=0)
    return {
        "force_robust": (gl.ForceClassifier(members=3, epochs=2, random_state=0), examples(32, 4), stages),
        "force_single": (gl.ForceClassifier("single", epochs=2, random_state=0), examples(16, 4), stages),
        "cycle": (gl.CycleClassifier(filters=(4,), epochs=2, random_state=0), examples(101, 3), stages),
        "freeze": (monitor, examples(32, 3), codes),
        "skeleton": (scorer, examples(16, 3, 2), {"stage": stages, "total": np.arange(24.0)}),
    }


def outputs_of(estimator, x):
    found = {"probabilities": estimator.predict_proba(x), "relevance": gl.explain(estimator, x).relevance}
    if isinstance(estimator, gl.ForceClassifier):
        found["people"] = estimator.predict_people(x, [0, 0, 1]).to_numpy()
    if isinstance(estimator, gl.SkeletonScorer):
        found["interval"] = estimator.predict_interval(x)
        found["segments"] = estimator.segments(x)
        found["attention"] = estimator.attention(x)
    return found


def pickled_classes(thing):
    """The module and name of each class or function of gaitlens that a pickle of `thing` refers to."""
    lines = pickle.dumps(thing, 0).split(b"\n")
    return {
        f"gaitlens.{line.rpartition(b'cgaitlens.')[2].decode()}:{lines[number + 1].decode()}"
        for number, line in enumerate(lines)
        if b"cgaitlens." in line
    }


def record(folder):
    arrays, classes, keys = {}, set(), {}
    for name, (estimator, x, y) in estimators().items():
        estimator.fit(x, y).save(folder / f"{name}.safetensors")
        arrays[f"{name}.x"] = x[:3]
        arrays |= {f"{name}.{key}": value for key, value in outputs_of(estimator, x[:3]).items()}
        classes |= pickled_classes([estimator, gl.explain(estimator, x[:1])])
    np.savez_compressed(folder / "outputs.npz", **arrays)
    for name, run in RESULTS.items():
        with tempfile.TemporaryDirectory() as out:
            result = run()
            keys[name] = output_keys(result.save(out))
            classes |= pickled_classes(result)
    recording = gl.read(np.ones((9, 2)), sampling_rate_hz=10)
    classes |= pickled_classes([force(), few_cycles(), gl.datasets.simulate_walks()[0], recording])
    promised = {"names": names(), "flags": flags(), "pickled": sorted(classes), "outputs": keys}
    lines = [f"{json.dumps(key)}: {json.dumps(value)}" for key, value in promised.items()]
    (folder / "interface.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    record(Path(sys.argv[1]))
