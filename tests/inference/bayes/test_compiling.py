"""The sampler is compiled before its starts are known."""

import threading

import jax
import numpy as np
import pytest

import rankmix as rm
from rankmix.inference import threads
from rankmix.inference.bayes import sampling

pytestmark = pytest.mark.filterwarnings("ignore::rankmix.RankmixWarning")
DATA = rm.Rankings([[2, 3, 1], [0, 0, 1], [1, 3, 2]], counts=[5, 2, 4], partial="top")
CASES = {
    "with jumps": ({"k": 2, "noise": True}, True),
    "with latent states": ({"model": "isr"}, False),
}


@pytest.fixture
def compiling_threads():
    """The thread of each compilation of the sampler."""
    seen = []

    def listen(event, _seconds, fun_name="", **_details):
        if event.endswith("backend_compile_duration") and "_advance" in fun_name:
            seen.append(threading.current_thread())

    jax.monitoring.register_event_duration_secs_listener(listen)
    yield seen
    jax.monitoring.unregister_event_duration_listener(listen)


@pytest.mark.parametrize(("options", "is_exact"), CASES.values(), ids=CASES)
def test_the_program_compiled_ahead_is_the_one_that_runs(options, is_exact, compiling_threads, monkeypatch):
    monkeypatch.setattr(sampling, "prefers_exact", lambda problem: is_exact)
    run = {"chains": 1, "draws": 60, "warmup": 37, **options}  # a warmup that no other test has compiled
    monkeypatch.setattr(threads, "_usable_threads", lambda: 2)
    ahead = rm.sample_posterior(DATA, **run)
    monkeypatch.setattr(threads, "_usable_threads", lambda: 1)
    in_turn = rm.sample_posterior(DATA, **run)

    assert len(compiling_threads) == 1
    assert compiling_threads[0] is not threading.current_thread()
    for name, draws in ahead.draws.items():
        np.testing.assert_array_equal(draws, in_turn.draws[name])


def test_an_error_in_the_work_done_meanwhile_is_raised(monkeypatch):
    monkeypatch.setattr(threads, "_usable_threads", lambda: 2)
    started = threading.Event()

    def fail():
        started.set()
        raise ValueError("cannot trace")

    with pytest.raises(ValueError, match="cannot trace"), threads.meanwhile(fail):
        started.wait()
