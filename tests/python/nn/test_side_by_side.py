"""An ensemble's members train at the same time, with the results and errors of training them in turn."""

import os
import signal
import threading
from concurrent.futures import CancelledError

import numpy as np
import pytest

import gaitlens as gl
from gaitlens import nn
from gaitlens._helpers.side_by_side import side_by_side

X = np.random.default_rng(0).normal(size=(48, 64, 4)).astype("f4")
PATIENCE_S = 60

pytestmark = pytest.mark.usefixtures("two_threads")


def test_members_overlap_with_a_thread_each_and_an_odd_one_gets_all():
    pair = threading.Barrier(2, timeout=PATIENCE_S)

    def member(number):
        if number < 4:
            pair.wait()
        return number, gl.get_num_threads()

    assert side_by_side(member, 5, False) == [(0, 1), (1, 1), (2, 1), (3, 1), (4, 2)]
    assert gl.get_num_threads() == 2


def test_the_first_members_error_is_raised_and_no_further_member_starts():
    second_failed, started = threading.Event(), []

    def member(number):
        started.append(number)
        if number == 0:
            assert second_failed.wait(PATIENCE_S)
        second_failed.set()
        raise ValueError(f"member {number}")

    with pytest.raises(ValueError, match="member 0"):
        side_by_side(member, 6, False)
    assert sorted(started) == [0, 1]
    assert gl.get_num_threads() == 2


def train_for_minutes():
    network = nn.sequential(X.shape[1:], [nn.Conv1D(64, 5), nn.ReLU(), nn.GlobalAvgPool(), nn.Dense(2)])
    nn.train(network, X, np.arange(len(X)) % 2, epochs=1, examples_per_epoch=20_000_000)


@pytest.mark.parametrize("caller_trains", [True, False])
def test_ctrl_c_ends_every_member_before_it_is_raised(caller_trains, ctrl_c_is_heard):
    both = threading.Barrier(2, threading.Timer(0.3, os.kill, [os.getpid(), signal.SIGINT]).start, PATIENCE_S)
    stopped = []

    def member(_):
        both.wait()
        if caller_trains or threading.current_thread() is not threading.main_thread():
            with pytest.raises((KeyboardInterrupt, CancelledError)) as stop:
                train_for_minutes()
            stopped.append(stop.type)
            raise stop.value

    with pytest.raises(KeyboardInterrupt):
        side_by_side(member, 2, False)
    assert set(stopped) == {CancelledError, *[KeyboardInterrupt] * caller_trains}


def test_an_error_ends_the_later_members():
    both, finished = threading.Barrier(2, timeout=PATIENCE_S), []

    def member(number):
        both.wait()
        if number == 0:
            raise ValueError("member 0")
        train_for_minutes()
        finished.append(number)

    with pytest.raises(ValueError, match="member 0"):
        side_by_side(member, 2, False)
    assert not finished


def test_the_caller_trains_all_where_no_thread_can_start(monkeypatch):
    def refuse(_):
        raise RuntimeError("can't start new thread")

    monkeypatch.setattr(threading.Thread, "start", refuse)
    assert side_by_side(lambda number: number, 4, False) == [0, 1, 2, 3]


def test_an_ensemble_has_the_same_bits_with_any_number_of_threads():
    def fitted(threads):
        gl.set_num_threads(threads)
        estimator = gl.ForceClassifier(members=5, epochs=3, random_state=0, body_weight=False)
        model = estimator.fit(X, np.arange(len(X)) % 2, np.arange(len(X)) % 12).model_
        return [values.tobytes() for values in model.network.parameters().values()], model.details["calibration"]

    assert fitted(1) == fitted(2) == fitted(3) == fitted(8)
