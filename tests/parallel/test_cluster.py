import importlib
import json
import os
import signal
import socket
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from functools import partial

import click
import pytest
from click.testing import CliRunner

import bnppl
from bnppl.cli.options import scheduler_option
from bnppl.core.parallel import run_tasks, use_scheduler
from tests.parallel.tasks import draw, draw_or_die, nested, refuse, wait_until
from tests.support import ROOT, run_json

distributed = pytest.importorskip("distributed")
cluster = importlib.import_module("bnppl.core.cluster")
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@contextmanager
def dask(*arguments):
    with subprocess.Popen(
        [sys.executable, "-m", "dask", *map(str, arguments), *LOOPBACK],
        env={**os.environ, "PYTHONPATH": str(ROOT)},
        stderr=subprocess.DEVNULL,
    ) as process:
        try:
            yield process
        finally:
            process.kill()


@contextmanager
def running_cluster(folder, workers):
    """A real scheduler and worker processes on loopback. A worker that dies stays dead."""
    file = folder / "scheduler.json"
    with ExitStack() as stack:
        scheduler = stack.enter_context(dask("scheduler", "--port", 0, "--scheduler-file", file))
        wait_until(lambda: file.exists() and file.read_text().endswith("}"))
        address = json.loads(file.read_text())["address"]
        options = ["--no-nanny", "--nthreads", 1, "--local-directory", folder]
        started = [stack.enter_context(dask("worker", address, *options)) for _ in range(workers)]
        with distributed.Client(address, set_as_default=False) as client:
            wait_until(lambda: len(client.nthreads()) == workers)
        yield address, scheduler, started


def test_outcomes_survive_the_death_of_one_of_two_workers(tmp_path):
    with running_cluster(tmp_path, 2) as (address, _, workers), use_scheduler(address):
        outcomes = run_tasks(draw_or_die, [(seed, tmp_path) for seed in range(20)], "draws")
        dead = int((tmp_path / "died").read_text())
        assert [worker.pid for worker in workers if worker.poll() is not None] == [dead]
        assert outcomes == [draw(seed) for seed in range(20)]
        assert run_tasks(nested, range(2), "nested") == [nested(0), nested(1)]
        with pytest.raises(bnppl.InputError, match="bad task 0"):
            run_tasks(refuse, range(3), "refusals")


@pytest.mark.slow
def test_a_study_gives_identical_numbers_locally_and_on_dask(tmp_path):
    def results(name, *options):
        study = [sys.executable, "-m", "studies.approximations", "--tiny", "--out", tmp_path / name]
        subprocess.run([*study, *options], cwd=ROOT, check=True, capture_output=True)
        return (tmp_path / name / "results.json").read_bytes()

    with running_cluster(tmp_path, 2) as (address, *_):
        assert results("dask", "--scheduler", address) == results("local")
        with distributed.Client(address, set_as_default=False) as client:
            assert (
                sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) > 0
            )


@pytest.mark.slow
def test_a_check_gives_identical_numbers_locally_and_on_dask(tmp_path):
    (tmp_path / "holes.csv").write_text("A,B,C\na,x,1.5\n,y,0.2\nb,y,2.1\na,,0.7\nb,x,1.1\n")
    command = ["check", tmp_path / "holes.csv", "--dag", "[A][B|A][C]", "--missing", "marginalize"]
    with running_cluster(tmp_path, 2) as (address, *_):
        assert run_json(*command, "--scheduler", address) == run_json(*command)


def draws_on(address, work=draw, tasks=range(3)):
    with use_scheduler(address):
        return run_tasks(work, tasks, "draws")


def test_a_scheduler_without_workers_gives_a_message(tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "SECONDS_WITHOUT_WORKERS", 0.1)
    with (
        running_cluster(tmp_path, 0) as (address, *_),
        pytest.raises(bnppl.InputError, match="no workers"),
    ):
        draws_on(address)


@pytest.mark.parametrize(
    ("setting", "value", "message"),
    [("NO_WORKERS_TIMEOUT", "1s", "no workers"), ("ALLOWED_FAILURES", "0", "lack of memory")],
)
def test_the_death_of_the_last_worker_gives_a_message(
    tmp_path, monkeypatch, setting, value, message
):
    monkeypatch.setenv(f"DASK_DISTRIBUTED__SCHEDULER__{setting}", value)
    with (
        running_cluster(tmp_path, 1) as (address, *_),
        pytest.raises(bnppl.InputError, match=message),
    ):
        draws_on(address, os._exit, [1])


def test_a_lost_scheduler_gives_a_message(tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "SECONDS_TO_CONNECT", 3)
    with (
        running_cluster(tmp_path, 1) as (address, scheduler, _),
        pytest.raises(bnppl.InputError, match="Lost the Dask scheduler"),
    ):
        draws_on(address, partial(os.kill, scheduler.pid), [signal.SIGKILL] * 20)


def test_a_scheduler_lost_while_an_outcome_is_fetched_gives_a_message(tmp_path, monkeypatch):
    async def connection_closed(*_, **__):
        raise distributed.comm.CommClosedError

    with running_cluster(tmp_path, 1) as (address, *_):
        monkeypatch.setattr(distributed.Client, "_gather", connection_closed)
        with pytest.raises(bnppl.InputError, match="Lost the Dask scheduler"):
            draws_on(address)


@pytest.mark.parametrize("package", ["bnppl", "numpyro", "jax"])
def test_a_worker_that_joins_late_with_another_version_is_refused(package, monkeypatch):
    options = {
        "processes": False,
        "protocol": "tcp://",
        "dashboard_address": None,
        "host": "127.0.0.1",
    }

    def run_after_a_change(local):
        with use_scheduler(local.scheduler_address):
            assert run_tasks(draw, [0], "draws") == [draw(0)]
            monkeypatch.setattr(importlib.import_module(package), "__version__", "0.0.1")
            local.scale(2)
            run_tasks(draw, range(2), "draws")

    with (
        distributed.LocalCluster(n_workers=1, **options) as local,
        pytest.raises(bnppl.InputError, match=f"it has {package} 0.0.1"),
    ):
        run_after_a_change(local)


@pytest.fixture
def command():
    return click.command()(scheduler_option(lambda: click.echo("ran")))


def test_the_option_is_not_passed_to_the_command(command):
    assert CliRunner().invoke(command, []).output == "ran\n"


def test_an_unreachable_scheduler_gives_a_message(command, monkeypatch):
    monkeypatch.setattr(cluster, "SECONDS_TO_CONNECT", 0.2)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))  # ours, and not listening
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        error = CliRunner().invoke(command, ["--scheduler", address]).exception
    assert isinstance(error, bnppl.InputError)
    assert f"No Dask scheduler answers at {address!r}" in str(error)


def test_an_empty_address_is_refused():
    with pytest.raises(bnppl.InputError, match="needs an address"):
        draws_on(" ")


def test_the_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(bnppl.InputError, match=r"pip install .*\[dask\]"):
        draws_on("")
