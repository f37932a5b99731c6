import multiprocessing
import os
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import pytest

import bnppl
from bnppl.core import parallel, progress
from bnppl.core.parallel import run_tasks, usable_cores
from tests.parallel.tasks import draw, nested, wait_until


@pytest.mark.parametrize("workers", [1, 2, 7])
def test_nested_tasks_finish_with_the_same_outcomes_on_any_pool(workers):
    expected = [[draw((seed, inner)) for inner in range(3)] for seed in range(9)]
    assert run_tasks(nested, range(9), "outer") == expected
    with ThreadPoolExecutor(workers) as pool, bnppl.use_executor(pool):
        assert run_tasks(nested, range(9), "outer") == expected


def test_a_process_pool_works():
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, context) as pool, bnppl.use_executor(pool):
        assert run_tasks(nested, range(3), "outer") == [nested(seed) for seed in range(3)]


def test_nesting_adds_no_threads():
    def threads(_):
        return run_tasks(lambda _: threading.current_thread(), range(4), "inner")

    used = {thread for inner in run_tasks(threads, range(8), "outer") for thread in inner}
    assert len(used) <= usable_cores()


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="no CPU affinity here")
def test_cpu_affinity_limits_the_cores():
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(allowed)})
    try:
        assert usable_cores() == 1
    finally:
        os.sched_setaffinity(0, allowed)


def test_the_earliest_failure_is_raised_even_when_it_comes_last():
    later_failed = threading.Event()

    def fail(place):
        if place == 0:
            later_failed.wait(60)
        later_failed.set()
        raise bnppl.InputError(f"task {place}")

    with (
        ThreadPoolExecutor(2) as pool,
        bnppl.use_executor(pool),
        pytest.raises(bnppl.InputError, match="task 0"),
    ):
        run_tasks(fail, range(2), "failing")


def test_an_interruption_stops_waiting_and_nested_tasks(monkeypatch):
    monkeypatch.setattr(parallel, "usable_cores", lambda: 2)
    started, release, ran, threads = threading.Event(), threading.Event(), [], set()

    def inner(place):
        ran.append(place)
        threads.add(threading.current_thread())
        started.set()
        release.wait(60)

    def outer(place):
        return run_tasks(inner, range(5), "inner") if place else started.wait(60)

    def interrupt(place, outcome):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run_tasks(outer, range(50), "outer", on_done=interrupt)
    release.set()
    wait_until(lambda: not any(thread.is_alive() for thread in threads))
    assert ran in ([0], [0, 0])


def test_something_that_is_no_executor_is_refused():
    with pytest.raises(bnppl.InputError, match="get_executor"), bnppl.use_executor("tcp://x"):
        pass


@pytest.fixture
def every_line(monkeypatch):
    monkeypatch.setattr(progress, "SECONDS_TO_FIRST_LINE", 0)
    monkeypatch.setattr(progress, "SECONDS_BETWEEN_LINES", 0)


def test_a_pipe_gets_plain_lines_for_the_outer_tasks_only(capsys, every_line):
    run_tasks(nested, range(2), "outer")
    assert capsys.readouterr().err == ""
    with bnppl.show_progress():
        run_tasks(nested, range(2), "outer")
    written = capsys.readouterr()
    assert written.out == ""
    lines = [line.partition(" after ")[0] for line in written.err.split("\n")]
    assert lines[0] == "outer: 0 of 2"
    assert lines[-2:] == ["outer: 2 of 2", ""]
    assert "inner" not in written.err


def test_a_line_names_the_steps_that_enclose_it(capsys, every_line):
    with bnppl.show_progress(), progress.progress("outer", 2) as advance:
        with progress.progress("inner", None) as advance_inner:
            advance_inner(1200)
        advance(1)
    lines = [line.partition(" after ")[0] for line in capsys.readouterr().err.splitlines()]
    assert lines[-2:] == ["outer: 0 of 2; inner: 1,200", "outer: 1 of 2"]


def test_a_pipe_gets_no_line_before_one_is_due(capsys, monkeypatch):
    monkeypatch.setattr(progress, "SECONDS_TO_FIRST_LINE", 9999)
    with bnppl.show_progress():
        run_tasks(draw, range(2), "draws")
    assert capsys.readouterr().err == ""


def test_progress_is_reported_while_one_long_task_runs(monkeypatch, every_line):
    reported = threading.Event()
    ticks = iter(range(9999))  # the first comes before the task starts
    monkeypatch.setattr(progress, "announce", lambda _: next(ticks) and reported.set())
    with bnppl.show_progress():
        assert run_tasks(reported.wait, [60], "long") == [True]


def test_a_terminal_gets_a_bar(capsys, monkeypatch):
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    with bnppl.show_progress():
        run_tasks(nested, range(2), "outer")
    drawn = capsys.readouterr().err
    assert "\router:" in drawn
    assert "inner" not in drawn
