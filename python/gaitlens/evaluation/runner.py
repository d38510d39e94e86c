"""The one fold runner: it guards against leaks, spreads fits over workers, and resumes."""

from __future__ import annotations

import logging
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import joblib
import numpy as np
import pandas as pd

from gaitlens import _core
from gaitlens._helpers.arrays import Array
from gaitlens._helpers.device import current_device, device
from gaitlens._helpers.files import PathLike
from gaitlens._helpers.progress import tracked
from gaitlens.evaluation.checkpoints import Checkpoints, Saved, estimator_bytes, estimator_from
from gaitlens.evaluation.held_out import HeldOut
from gaitlens.evaluation.runs import BY_SUBJECT, EVERYONE, Evaluation, Outcome, Outputs, Run, prediction_rows
from gaitlens.intake.applicability import ApplicabilityWarning


@dataclass(frozen=True, eq=False)
class _Job:
    """One fit. Its run has just that fold, and no `x`: that goes apart, so that workers can share it."""

    number: int
    run: Run
    device: str
    saved: Saved | None


@dataclass(frozen=True, eq=False)
class _Finished:
    number: int
    outputs: Outputs
    observations: Sequence[Any] = ()
    estimator: Any = None
    refusal: str | None = None  #: why a repeat could not be trained


def _work(x: Array, job: _Job, threads: int | None) -> _Finished:
    if threads is not None:
        _core.set_num_threads(threads)
    try:
        return _fit_and_observe(x, job)
    except ValueError as error:
        if job.run.role != "repeat":
            raise
        return _Finished(job.number, {}, [None] * len(job.run.observers), refusal=str(error))


def _fit_and_observe(x: Array, job: _Job) -> _Finished:
    run, fold = job.run, job.run.folds[0]
    examples, seed = replace(run.examples, x=np.asarray(x)), run.seed + fold.number
    held_out = examples.take(fold.test)
    with device(job.device), warnings.catch_warnings():
        warnings.simplefilter("ignore", ApplicabilityWarning)  # a study counts those, and reports them once
        if job.saved is not None:
            model, outputs = estimator_from(job.saved.model), job.saved.outputs
        else:
            training = examples if len(fold.train) == len(examples) else examples.take(fold.train)
            validation = None if fold.validation is None else examples.take(fold.validation)
            model = run.learner.fit(training, validation, seed)
            outputs = run.learner.answer(model, held_out) if len(held_out) else {}
        if not all(np.isfinite(output).all() for output in outputs.values()):
            raise ValueError(
                f"in fold {fold.number}, the model {run.model!r} gave outputs that are not numbers; "
                "look for extreme values in the recordings, the labels and the covariates"
            )
        seen = HeldOut(model, held_out, seed, run.learner, partial(examples.take, fold.train))
        observations = [observe(seen) if len(held_out) else None for observe in run.observers]
    return _Finished(job.number, outputs, observations, model if run.needs_model else None)


def _check(run: Run) -> None:
    """Before anything is trained."""
    index = run.examples.index
    sides = run.examples.groups if run.protocol == BY_SUBJECT else np.arange(len(index))
    for fold in run.folds:
        seen = fold.train if fold.validation is None else np.concatenate([fold.train, fold.validation])
        if (leaked := np.intersect1d(sides[seen], sides[fold.test])).size:
            raise RuntimeError(f"fold {fold.number} of {run.model!r} would both train and test on {leaked[0]}")
        if run.role == "network" and run.learner.learns and (tasks := run.examples.unlearnable(fold.train)):
            remedy = "each class needs at least two people" if tasks[0].classes else "more people must differ in it"
            if fold.site is not None:
                raise ValueError(
                    f"without {fold.site}, everyone has the same {tasks[0].name!r}; give a number of folds"
                )
            raise ValueError(f"in fold {fold.number} every training person has the same {tasks[0].name!r}; {remedy}")


def _in_workers(pending: Sequence[tuple[Array, _Job]], jobs: int) -> Iterator[_Finished]:
    """As they finish, on joblib's current backend. Processes on this machine share out its threads."""
    backend, _ = joblib.parallel.get_active_backend()
    is_local = isinstance(backend, joblib.parallel.LokyBackend | joblib.parallel.MultiprocessingBackend)
    workers = joblib.effective_n_jobs(jobs)
    if is_local:
        workers = min(workers, len(pending), _core.get_num_threads() if jobs < 0 else jobs)
    if not pending or (is_local and workers == 1):
        yield from (_work(x, job, None) for x, job in pending)
        return
    threads = max(1, _core.get_num_threads() // workers) if is_local else None
    calls = [joblib.delayed(_work)(x, job, threads) for x, job in pending]
    count = workers if is_local else jobs
    if backend.supports_return_generator:
        yield from joblib.Parallel(count, batch_size=1, return_as="generator_unordered")(calls)
        return
    for first in range(0, len(calls), workers):
        yield from joblib.Parallel(count, batch_size=1)(calls[first : first + workers])


def _dispatch(pending: Sequence[tuple[Array, _Job]], jobs: int) -> Iterator[_Finished]:
    """A GPU has one owner, this process, which trains its networks in turn. The rest go to the workers."""
    yield from (_work(x, job, None) for x, job in pending if job.device != "cpu")
    yield from _in_workers([(x, job) for x, job in pending if job.device == "cpu"], jobs)


def _outcome(run: Run, finished: Sequence[_Finished]) -> Outcome:
    tables = [
        prediction_rows(task, run.protocol, fold.number, run.examples.index.iloc[fold.test], fit.outputs[task.name])
        for task in run.examples.tasks
        for fold, fit in zip(run.folds, finished, strict=True)
        if len(fold.test) and fit.refusal is None
    ]
    by_observer = zip(*(fit.observations for fit in finished), strict=True)
    observations = [[seen for seen in folds if seen is not None] for folds in by_observer]
    estimator = finished[0].estimator if run.protocol == EVERYONE else None
    refusal = next((fit.refusal for fit in finished if fit.refusal is not None), None)
    return Outcome(run, pd.concat(tables) if tables else pd.DataFrame(), observations, estimator, refusal)


def evaluate(runs: Sequence[Run], *, jobs: int = 1, checkpoints: PathLike | None = None) -> Evaluation:
    """Trains and tests every fold of every run. The result does not depend on `jobs`, or on having been resumed.

    Fits run on `jobs` workers of joblib's current backend; -1 is one for each core. Each is kept in the folder
    `checkpoints` as it finishes, under a hash of all that determines it, and is not trained again.
    """
    if isinstance(jobs, bool) or not isinstance(jobs, int | np.integer) or jobs == 0:
        raise ValueError(f"jobs is {jobs!r}; give a number of workers, or -1 for one for each core")
    for run in runs:
        _check(run)
    store = Checkpoints(checkpoints)
    fits = [(run, fold) for run in runs for fold in run.folds]
    finished: dict[int, _Finished] = {}
    pending: dict[int, tuple[Array, _Job]] = {}
    keys = []
    for number, (run, fold) in enumerate(fits):
        place = current_device() if run.learner.is_network else "cpu"
        keys.append(store.key(run, fold, place))
        alone = replace(run, examples=replace(run.examples, x=np.empty(0)), folds=[fold])
        saved = store.get(keys[number], with_model=run.needs_model)
        if saved is None or run.needs_model:
            pending[number] = (run.examples.x, _Job(number, alone, place, saved))
        else:
            finished[number] = _Finished(number, saved.outputs)
    if resumed := len(fits) - sum(job.saved is None for _, job in pending.values()):
        logging.getLogger("gaitlens").warning("resuming: %d of %d fits were finished before", resumed, len(fits))

    networks_first = sorted(pending.values(), key=lambda entry: not entry[1].run.learner.is_network)
    for fit in tracked(_dispatch(networks_first, jobs), "fits", len(pending)):
        job = pending[fit.number][1]
        if job.saved is None and checkpoints is not None and fit.refusal is None:
            model = estimator_bytes(fit.estimator) if job.run.needs_model and job.run.learner.is_network else b""
            store.put(keys[fit.number], job.run.examples.source, Saved(fit.outputs, model))
        finished[fit.number] = fit if job.run.protocol == EVERYONE else replace(fit, estimator=None)
    in_order = (finished[number] for number in range(len(fits)))
    return Evaluation([_outcome(run, [next(in_order) for _ in run.folds]) for run in runs])
