"""Threads that work ahead change no result, and hold only a few."""

import threading

import numpy as np
import pytest

import bayesfh as bf
from bayesfh.runtime.workers import Workers, in_order


@pytest.fixture
def cores(monkeypatch):
    def pretend(count):
        monkeypatch.setattr(Workers, "local_count", count)

    pretend(3)
    return pretend


def test_results_come_in_order_and_few_are_made_ahead(cores):
    started = []
    for position, found in enumerate(in_order(lambda n: started.append(n) or -n, range(50))):
        assert found == -position
        assert len(started) <= position + 4
    assert sorted(started) == list(range(50))


def test_a_thread_keeps_its_callers_handling_of_overflow(cores):
    with np.errstate(over="raise"), pytest.raises(FloatingPointError):
        list(in_order(np.exp, [1.0, 1e9]))


def test_a_workers_task_starts_no_threads(cores):
    def threads_used(_):
        return set(in_order(lambda _: threading.get_ident(), range(9)))

    ((_, used),) = Workers().run(threads_used, [0])
    assert used == {threading.get_ident()}
    assert threading.get_ident() not in threads_used(0)


@pytest.mark.filterwarnings("ignore::bayesfh.BayesFHWarning")
def test_a_grid_posterior_is_the_same_on_any_number_of_cores(cores):
    milk, found = bf.datasets.load("milk"), []
    for count in (1, 3):
        cores(count)
        model = bf.FayHerriot("y ~ C(region)", milk, area="id", se="sd", transform="box-cox")
        found.append(model.fit(engine="grid", seed=1, draws=300).predict().to_frame())
    assert found[0].equals(found[1])
