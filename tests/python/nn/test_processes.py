"""Threads, signals, child processes and memory."""

import multiprocessing
import os
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import networks
import numpy as np
import pytest

import gaitlens as gl
from gaitlens import nn
from slow import assert_close

WIDE = nn.sequential((200, 8), [nn.Conv1D(32, 5), nn.ReLU(), nn.GlobalAvgPool(), nn.Dense(2)])
X = np.random.default_rng(0).normal(size=(64, 200, 8)).astype("f4")

pytestmark = pytest.mark.usefixtures("two_threads")


def python(code, **environment):
    without_limits = {name: value for name, value in os.environ.items() if not name.endswith("_NUM_THREADS")}
    return subprocess.run(
        [sys.executable, "-c", code], env=without_limits | environment, capture_output=True, text=True, check=True
    ).stdout.strip()


def work(_=None):
    return gl.explain(WIDE, X, "lrp_spf").relevance.tobytes()


def test_importing_loads_nothing_heavy_and_no_framework_is_needed():
    heavy = "{'numpy', 'pandas', 'sklearn', 'scipy', 'matplotlib', 'torch', 'tensorflow'}"
    assert python(f"import gaitlens, sys; print({heavy} & set(sys.modules))") == "set()"
    assert (
        python(f"import gaitlens as gl, sys; gl.nn, gl.explain, gl.load; print({heavy} & set(sys.modules))")
        == "{'numpy'}"
    )


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="needs CPU affinity")
def test_the_thread_count_follows_affinity_and_limits():
    count = "import gaitlens; print(gaitlens.get_num_threads())"
    assert python(f"import os; os.sched_setaffinity(0, [min(os.sched_getaffinity(0))]); {count}") == "1"
    assert python(count, GAITLENS_NUM_THREADS="1") == python(count, OMP_NUM_THREADS="1") == "1"


def test_threads_share_a_model():
    with ThreadPoolExecutor(4) as pool:
        assert set(pool.map(work, range(12))) == {work()}


@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.parametrize("method", sorted({"fork", "spawn"} & set(multiprocessing.get_all_start_methods())))
def test_child_processes_do_not_hang(method):
    expected = work()  # which starts the pool's threads in the parent
    with multiprocessing.get_context(method).Pool(1) as pool:
        assert pool.apply_async(work).get(timeout=120) == expected


def test_ctrl_c_stops_training_which_does_not_hold_the_gil(ctrl_c_is_heard):
    network = WIDE.astype("float32")
    threading.Timer(0.3, signal.raise_signal, [signal.SIGINT]).start()  # it can fire only if the GIL is free
    with pytest.raises(KeyboardInterrupt):
        nn.train(
            network,
            X,
            np.arange(64) % 2,
            epochs=1,
            examples_per_epoch=20_000_000,
            callback=lambda _: pytest.fail("it ran to the end"),
        )
    np.testing.assert_array_equal(network.forward(X), WIDE.forward(X))


def test_a_progress_bar_appears_when_asked_and_not_in_a_pipe(capsys):
    for progress in (True, None):
        nn.train(WIDE.astype("float32"), X, np.arange(64) % 2, epochs=2, progress=progress)
        assert ("training" in capsys.readouterr().err) == bool(progress)


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_memory_stays_flat_over_many_explanations():
    from pathlib import Path

    network = networks.sequential()
    x = networks.examples(network).repeat(30, axis=0)

    def resident_after(calls):
        for call in range(calls):
            gl.explain(network, x, epsilon=1e-6 * (call + 1))  # each setting is prepared anew
        return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE")

    settled = resident_after(100)
    assert resident_after(1000) - settled < 4e6  # one leaked map in each call would be 26 MB


def test_an_input_too_large_to_copy_is_a_memory_error():
    with pytest.raises(MemoryError):
        gl.explain(WIDE, np.broadcast_to(X[0], (10**13, *X.shape[1:])))


@pytest.mark.parametrize("order", ["C", "F"])
def test_an_explanation_keeps_a_copy_of_its_input(order):
    def by_band(found):
        return found.by_frequency([0, 3, 50], sampling_rate_hz=100)

    reused = X.copy(order)
    found = gl.explain(WIDE, reused)
    reused[:] = 0
    np.testing.assert_array_equal(by_band(found), by_band(gl.explain(WIDE, X)))
    assert_close(by_band(found).sum(), found.relevance.sum(), 1e-4)
