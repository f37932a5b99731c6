"""An Executor on a Dask cluster, whose workers must have this machine's versions."""

import importlib
import logging
import pickle
from collections.abc import Awaitable, Callable, Iterator
from concurrent.futures import CancelledError, Executor, Future, InvalidStateError, wait
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

import cloudpickle
from distributed import Client, KilledWorker
from distributed.comm import CommClosedError
from distributed.scheduler import NoWorkerError

from bnppl.core.errors import InputError
from bnppl.core.progress import announce

SECONDS_TO_CONNECT = 10.0
SECONDS_WITHOUT_WORKERS = 120.0
_SAME_EVERYWHERE = ("bnppl", "numpyro", "jax")  # their versions decide the numbers


@contextmanager
def cluster_executor(address: str) -> Iterator[Executor]:
    """An Executor for the scheduler at `address`. A failure of the cluster becomes an InputError.

    Leaving the block withdraws unfinished tasks, and the cluster keeps running.
    """
    client = _connect(address)
    try:
        executor = _ClusterExecutor(client)
        if not client.nthreads():
            announce(f"waiting for a Dask worker to join {address}")
            first_task = executor.submit(int)  # an adaptive cluster starts workers only for a task
            if not wait([first_task], SECONDS_WITHOUT_WORKERS).done:
                raise _no_workers(address)
        yield executor
    except NoWorkerError as error:
        raise _no_workers(address) from error
    except KilledWorker as error:
        raise InputError(
            "One task ended every Dask worker that tried it, most likely for lack of memory. "
            "See the workers' logs, and raise their memory limit."
        ) from error
    except Exception as error:
        if isinstance(error, CancelledError | CommClosedError) or client.status != "running":
            raise InputError(
                f"Lost the Dask scheduler at {address!r}. Start it again, and repeat the command."
            ) from error
        if isinstance(error, ImportError) and error.name == __name__:
            raise InputError(error.msg) from error
        raise
    finally:
        client.close()


def _no_workers(address: str) -> InputError:
    return InputError(
        f"The Dask scheduler at {address!r} has no workers. Start some with `dask worker ADDRESS`."
    )


def _connect(address: str) -> Client:
    if not address.strip():
        raise InputError("`scheduler` needs an address, such as tcp://127.0.0.1:8786.")
    logging.getLogger("distributed.client").setLevel(logging.CRITICAL)  # we word its failures
    try:
        return Client(address, timeout=SECONDS_TO_CONNECT, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address!r}: {error}. Start one with `dask scheduler` "
            "and pass the address that it prints, or leave `scheduler` out to run here."
        ) from error


class _ClusterExecutor(Executor):
    """Dask's own Executor waits for ever if the scheduler dies while it fetches an outcome."""

    def __init__(self, client: Any) -> None:
        self._client = client
        self._run_checked = _checked_runner()

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        if self._client.status != "running":
            raise CancelledError
        # As bytes, a task is opaque to the scheduler, which would otherwise import its code.
        payload = cloudpickle.dumps(partial(fn, *args, **kwargs))
        remote = self._client.submit(self._run_checked, payload, pure=False)
        future: Future[Any] = Future()
        future.add_done_callback(lambda _: remote.release())
        self._client.loop.add_callback(_deliver, remote, future)
        return future


async def _deliver(remote: Awaitable[Any], future: Future[Any]) -> None:
    with suppress(InvalidStateError):  # it was cancelled meanwhile
        try:
            future.set_result(await remote)
        except BaseException as error:
            future.set_exception(error)


def _checked_runner() -> Callable[[bytes], Any]:
    """A function that compares versions before each task, since a worker may join at any time.

    Being nested, it travels whole, and it needs nothing from the worker's own bnppl.
    """
    versions = {name: importlib.import_module(name).__version__ for name in _SAME_EVERYWHERE}
    this_module = __name__

    def bnppl_task(payload: bytes) -> Any:
        try:
            for name, wanted in versions.items():
                version = importlib.import_module(name).__version__
                if version != wanted:
                    raise ImportError(f"it has {name} {version}, and not {wanted}")
            task = pickle.loads(payload)
        except ImportError as error:
            raise ImportError(
                f"A Dask worker cannot run its task: {error}. Give every worker the same "
                "packages as this machine; for a study, set their PYTHONPATH to the checkout.",
                name=this_module,
            ) from None
        return task()

    return bnppl_task
