"""An ensemble's members train at the same time, with the results and errors of training them in turn.

tests/cpp/test_models.cpp has the tests of the threads themselves.
"""

import os
import signal
import threading

import numpy as np
import pytest

import gaitlens as gl

X = np.random.default_rng(0).normal(size=(48, 64, 4)).astype("f4")

pytestmark = pytest.mark.usefixtures("two_threads")


def test_ctrl_c_ends_a_fit_that_would_take_minutes(ctrl_c_is_heard):
    threading.Timer(0.3, os.kill, [os.getpid(), signal.SIGINT]).start()
    estimator = gl.WindowClassifier(members=2, epochs=500_000, body_weight=False)
    with pytest.raises(KeyboardInterrupt):
        estimator.fit(X, np.arange(len(X)) % 2)
    assert not hasattr(estimator, "model_") and gl.get_num_threads() == 2


def test_an_ensemble_has_the_same_bits_with_any_number_of_threads():
    def fitted(threads):
        gl.set_num_threads(threads)
        estimator = gl.ForceClassifier(members=5, epochs=3, random_state=0, body_weight=False)
        model = estimator.fit(X, np.arange(len(X)) % 2, np.arange(len(X)) % 12).model_
        return [values.tobytes() for values in model.network.parameters().values()], model.details["calibration"]

    assert fitted(1) == fitted(2) == fitted(3) == fitted(8)
