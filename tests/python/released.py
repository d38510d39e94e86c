"""What a release promises, measured the same way for that release and for today's code.

With the release installed, `python tests/python/released.py FOLDER` records its models, pickles, names, flags and
output keys.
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
from sklearn.base import clone

import gaitlens as gl
from gaitlens.cli.arguments import parser

FIXTURES = Path(__file__).parents[1] / "fixtures"
#: By commit. Both call themselves 0.1.0.
RELEASES = {"96c645a": FIXTURES / "release-0.1.0", "b3b2f12": FIXTURES / "release-b3b2f12"}
MODULES = ("cycles", "datasets", "evaluation", "legs", "nn", "plots", "relevance", "signal", "skeletons", "studies")
PICKLED = ("force_imu", "cycle", "freeze_budget", "skeleton_robust", "segmenter")
CHAIN = Skeleton(("hip", "l_knee", "r_knee"), (("hip", "l_knee"), ("hip", "r_knee")))


def promised(release):
    return json.loads((RELEASES[release] / "interface.json").read_text())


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


def episodes():
    return gl.studies.episodes_study(gl.datasets.simulate_freezing(3, 100), members=1, draws=320)


def with_a_segmenter(command):
    """The result of "adapt" or "explain"."""
    cohort = gl.datasets.simulate_freezing(1, 120)
    trial = cohort.trials[0]
    segmenter = gl.FreezeSegmenter(channels=cohort.channels, members=1, draws=320, random_state=0)
    with tempfile.TemporaryDirectory() as folder:
        model, walk = Path(folder, "model"), Path(folder, "walk.csv")
        segmenter.fit([trial.signal], [trial.frozen]).save(model)
        if command == "adapt":
            return gl.studies.adapt_model(model, cohort)
        pd.DataFrame(trial.signal, columns=cohort.channels).to_csv(walk, index=False)
        return gl.studies.explain_recordings(model, [walk], sampling_rate_hz=64)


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
    "episodes": episodes,
    "explain": explained,
    "explain_episodes": lambda: with_a_segmenter("explain"),
    "adapt": lambda: with_a_segmenter("adapt"),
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
    small = {"members": 1, "epochs": 2, "random_state": 0}
    kinds = {
        "force_robust": (gl.ForceClassifier(members=3, epochs=2, random_state=0), examples(32, 4), stages),
        "force_single": (gl.ForceClassifier("single", epochs=2, random_state=0), examples(16, 4), stages),
        "cycle": (gl.CycleClassifier(filters=(4,), epochs=2, random_state=0), examples(101, 3), stages),
        "freeze": (monitor, examples(32, 3), codes),
        "skeleton": (scorer, examples(16, 3, 2), {"stage": stages, "total": np.arange(24.0)}),
        "force_imu": (gl.ForceClassifier(rotated=([0, 1, 2],), **small), examples(40, 4), stages),
        "force_contact": (gl.ForceClassifier(contact=True, **small), examples(40, 2), stages),
        "force_number": (gl.ForceRegressor(body_weight=True, **small), np.abs(examples(40, 2)), np.arange(24.0)),
        "cycle_number": (gl.CycleRegressor(filters=(4,), epochs=2, random_state=0), examples(101, 3), np.arange(24.0)),
        "freeze_budget": (clone(monitor).set_params(false_cueing=10), examples(32, 3), codes),
        "skeleton_robust": (clone(scorer).set_params(architecture="robust"), examples(16, 3, 2), stages),
    }
    frozen = np.arange(640) % 160 < 48
    for name, body, frame in (("segmenter", None, (3,)), ("segmenter_skeleton", CHAIN, (3, 2))):
        segmenter = gl.FreezeSegmenter(sampling_rate_hz=16, skeleton=body, members=1, draws=160, random_state=0)
        recordings = (rng.normal(size=(3, 640, *frame)).T * (1 + 2 * frozen[:, None])).T.astype(np.float32)
        kinds[name] = (segmenter, recordings, [frozen] * 3)
    return kinds


def outputs_of(estimator, x):
    if isinstance(estimator, gl.FreezeSegmenter):
        found = estimator.segment(x[0])
        relevance = gl.explain(estimator, x[0], frames=(160, 208)).relevance
        return {"probabilities": found.probabilities, "frozen": found.frozen * 1.0, "relevance": relevance}
    found = {"relevance": gl.explain(estimator, x).relevance}
    if isinstance(estimator, gl.SkeletonScorer):
        found |= {"segments": estimator.segments(x), "attention": estimator.attention(x)}
        found |= {f"output {name}": values for name, values in estimator.outputs(x).items()}
        if len(estimator.tasks_) > 2:
            return found
        if "total" in estimator.tasks_:
            found["interval"] = estimator.predict_interval(x)
    if not hasattr(estimator, "predict_proba"):
        return found | {"estimates": estimator.predict(x)}
    if isinstance(estimator, gl.ForceClassifier):
        found["people"] = estimator.predict_people(x, [0, 0, 1]).to_numpy()
    if isinstance(estimator, gl.FreezeClassifier):
        found["decisions"] = np.array(gl.Monitor(estimator).push(np.concatenate(x)), dtype=float)
    return found | {"probabilities": estimator.predict_proba(x)}


def pickled_classes(thing):
    """The module and name of each class or function of gaitlens that a pickle of `thing` refers to."""
    lines = pickle.dumps(thing, 0).split(b"\n")
    return {
        f"gaitlens.{line.rpartition(b'cgaitlens.')[2].decode()}:{lines[number + 1].decode()}"
        for number, line in enumerate(lines)
        if b"cgaitlens." in line
    }


def record(folder):
    arrays, classes, keys, pickled = {}, set(), {}, {}

    def keep(name, estimator, x):
        estimator.save(folder / f"{name}.safetensors")
        arrays[f"{name}.x"] = x
        arrays.update({f"{name}.{key}": value for key, value in outputs_of(estimator, x).items()})

    for name, (estimator, x, y) in estimators().items():
        keep(name, estimator.fit(x, y), x[:3])
        is_segmenter = isinstance(estimator, gl.FreezeSegmenter)
        explanation = gl.explain(estimator, x[0] if is_segmenter else x[:1], reference=x[1] if is_segmenter else x[1:3])
        classes |= pickled_classes([estimator, explanation, estimator.segment(x[0]) if is_segmenter else None])
        if name in PICKLED:
            pickled[name] = estimator, explanation
    for name, run in RESULTS.items():
        with tempfile.TemporaryDirectory() as out:
            result = run()
            keys[name] = output_keys(result.save(out))
            classes |= pickled_classes(result)
        if name in ("force", "cycles", "freezing", "skeleton", "episodes"):
            network = result.estimator.model_.network
            noise = np.random.default_rng(0).uniform(0, 9, (3, *network.shapes()[network.inputs[0]])).astype(np.float32)
            keep(f"study_{name}", result.estimator, noise[:1] if name == "episodes" else noise)
    np.savez_compressed(folder / "outputs.npz", **arrays)
    (folder / "objects.pickle").write_bytes(pickle.dumps(pickled))
    recording = gl.read(np.ones((9, 2)), sampling_rate_hz=10)
    classes |= pickled_classes([force(), few_cycles(), gl.datasets.simulate_walks()[0], recording])
    promised = {"names": names(), "flags": flags(), "pickled": sorted(classes), "outputs": keys}
    lines = [f"{json.dumps(key)}: {json.dumps(value)}" for key, value in promised.items()]
    (folder / "interface.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    record(Path(sys.argv[1]))
