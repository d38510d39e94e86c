"""Which of another cohort's labels answers each of a model's outputs, and which of its classes are the model's."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from gaitlens._helpers.arrays import Array, softmax
from gaitlens._helpers.words import class_name, listed, name_key
from gaitlens.estimators.label_kinds import as_numbers, class_order, reference_class
from gaitlens.estimators.subnetwork import outputs_by_name
from gaitlens.evaluation.examples import Examples, StatedKind, Task, labelled_examples
from gaitlens.evaluation.runs import Learner, Outputs
from gaitlens.model import Model
from gaitlens.model.gait_input import gait_input, gait_names, with_gait
from gaitlens.viewing.scenes import task_title
from gaitlens.viewing.window_scenes import tasks_of

_BLOCK = 2**23  # values that are conditioned at once


@dataclass(frozen=True)
class Answering:
    output: str
    at_home: str  #: the task's name in the model's card
    task: Task
    classes: tuple[str, ...]  #: for each of the output's units, the task's class


def _labels_for(model: Model, present: Sequence[str], label: str | Mapping[str, str] | None) -> dict[str, str]:
    """By output."""
    titles = {output: task_title(model, output) for output in tasks_of(model)}
    by_key = {name_key(title): output for output, title in titles.items()}
    if isinstance(label, str):
        output = by_key.get(name_key(label), next(iter(titles)) if len(titles) == 1 else None)
        label = {titles[output] if output else label: label}
    if label is not None:
        if unknown := [task for task in label if name_key(task) not in by_key]:
            raise ValueError(
                f"the model has no task {unknown[0]!r}; it has {listed(list(titles.values()))}. "
                "Give the label as TASK=COLUMN, or in Python as a dictionary"
            )
        return {by_key[name_key(task)]: column for task, column in label.items()}
    found = {by_key[name_key(name)]: name for name in present if name_key(name) in by_key}
    if not found and len(titles) == len(present) == 1:
        return {next(iter(titles)): present[0]}
    if not found:
        raise ValueError(
            f"the model gives {listed(list(titles.values()))}, but the cohort's labels are {listed(present, 20)}; "
            "name the one that stands for it with --label"
        )
    return {output: found[output] for output in titles if output in found}


def _same_name(name: str) -> str:
    number = as_numbers([name])[0]
    return class_name(float(number)) if np.isfinite(number) else name_key(name) or name


def _classes_for(known: Sequence[str], own: Sequence[str], label: str) -> list[str]:
    """For each of the model's classes, the cohort's. Stages add up to patients where the cohort has no stages."""
    by_name = {_same_name(name): name for name in own}
    if set(by_name) <= set(map(_same_name, known)):
        return [by_name.get(_same_name(name), name) for name in known]
    ours, theirs = reference_class(known), reference_class(own)
    if len(own) == 2 and ours is not None and theirs is not None:
        patients = next(name for name in own if name != theirs)
        if _same_name(patients) not in map(_same_name, known):
            return [theirs if name == ours else patients for name in known]
    raise ValueError(
        f"the label {label!r} has the classes {listed(own, 12)}, but the model knows {listed(known, 12)}; "
        "write the model's names in the table, and leave the cell empty for any other class"
    )


def labelled_for(
    model: Model, source: str, x: Array, index: pd.DataFrame, label: str | Mapping[str, str] | None
) -> tuple[Examples, list[Answering], list[str]]:
    """The examples that have a label, how each output answers one, and sentences on what was assumed."""
    present = [column.removeprefix("label:") for column in index if column.startswith("label:")]
    labels, shapes = _labels_for(model, present, label), model.network.shapes()
    is_number = {output: shapes[output] == (1,) and output not in model.classes for output in labels}
    kinds: dict[str, StatedKind] = {
        name: "numeric" if is_number[output] else "class" for output, name in labels.items()
    }
    examples = labelled_examples(source, x, index, list(labels.values()), kinds)
    if len(examples.tasks) < len(labels):
        raise ValueError(f"one label is given for two tasks, in {labels}; give each its own")
    answers, assumed = [], []
    for output, task in zip(labels, examples.tasks, strict=True):
        at_home, task = task_title(model, output), replace(task, reason="as the model has it")
        known = list(model.classes.get(output, ()))
        if not known and not is_number[output]:
            if shapes[output] != (len(task.classes),):
                raise ValueError(
                    f"the model has {shapes[output]} unnamed outputs, but {task.described()} Name its classes"
                )
            assumed.append(
                f"The model does not name its classes, so they are taken to be {listed(known := list(task.classes))}."
            )
        classes = _classes_for(known, task.classes, task.name) if known else []
        if pairs := [f"{ours} as {theirs}" for ours, theirs in zip(known, classes, strict=True) if ours != theirs]:
            assumed.append(f"For {task.name}, the model's classes are counted so: {listed(pairs)}.")
        if classes:
            task = _with_classes(task, classes, model, at_home)
        answers.append(Answering(output, at_home, task, tuple(classes)))
    return replace(examples, tasks=tuple(own.task for own in answers)), answers, assumed


def _with_classes(task: Task, classes: Sequence[str], model: Model, at_home: str) -> Task:
    """The task has all of the model's classes, present or not, in their order at home."""
    names, stated = class_order(classes), model.card.settings.get("ordered")
    is_ordered = "concordance" in model.card.scores.get(at_home, ()) or ": concordance " in model.card.tested.get(
        at_home, ""
    )
    if isinstance(stated, list | tuple) and set(map(_same_name, classes)) <= set(
        order := [_same_name(str(own)) for own in stated]
    ):
        names, is_ordered = sorted(names, key=lambda name: order.index(_same_name(name))), True
    reference = reference_class(names) or (names[0] if len(names) == 2 else None)
    return replace(
        task, kind="ordered" if is_ordered and len(names) > 2 else "class", classes=tuple(names), reference=reference
    )


@dataclass(frozen=True, eq=False)
class SavedOutputs(Learner):
    """A saved model of windows, clips or cycles, whichever estimator made it."""

    learns = False
    model: Model
    answers: Sequence[Answering]

    def fit(self, training: Examples, validation: Examples | None, seed: int) -> Model:
        return self.model

    def predict(self, model: Model, x: Array, tasks: Sequence[Task], gait: pd.DataFrame | None = None) -> Outputs:
        standardised = None if gait is None else gait_input(model, gait.reindex(columns=gait_names(model)), len(x))
        parts = []
        for rows in np.array_split(np.arange(len(x)), min(len(x), 1 + x.size // _BLOCK)):
            inputs = with_gait(model, model.condition(x[rows]), None if standardised is None else standardised[rows])
            parts.append(outputs_by_name(model.network, inputs))
        outputs = {}
        for own in self.answers:
            values = np.concatenate([part[own.output] for part in parts]).reshape(len(x), -1)
            counted_as = np.array([[name == theirs for theirs in own.task.classes] for name in own.classes])
            outputs[own.task.name] = softmax(values) @ counted_as if own.classes else values
        return outputs

    def answer(self, model: Model, examples: Examples) -> Outputs:
        return self.predict(model, examples.x, examples.tasks, examples.gait)
