"""An Executor on a Dask cluster that fails with a message where Dask would wait for ever."""

import logging
import pickle
import threading
import time
import uuid
from collections.abc import Callable
from concurrent.futures import Executor, Future, InvalidStateError
from contextlib import suppress
from functools import partial
from typing import Any

from bnppl._version import __version__
from bnppl.core.errors import InputError

SECONDS_TO_CONNECT = 10.0
SECONDS_WITHOUT_WORKERS = 120.0


class ClusterExecutor(Executor):
    """Dask runs a dead worker's tasks again elsewhere; this adds the cases where it cannot."""

    def __init__(self, address: str) -> None:
        self._address = address
        self._client = _connect(address)
        self._pending: dict[Future[Any], Any] = {}  # ours to Dask's, which must stay referenced
        self._closed = threading.Event()
        self._failure: InputError | None = None
        threading.Thread(target=self._watch, name="bnppl-cluster", daemon=True).start()

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        import cloudpickle

        if self._failure or self._client.status != "running":
            raise self._failure or self._lost()
        # As bytes, a task is never mistaken for a graph, and only workers need to import its code.
        payload = cloudpickle.dumps(partial(fn, *args, **kwargs))
        remote = self._client.submit(_call, payload, key=f"bnppl-{uuid.uuid4().hex}")
        future: Future[Any] = Future()
        self._pending[future] = remote
        future.add_done_callback(self._pending.pop)  # Dask drops a task that nobody refers to
        self._client.loop.add_callback(self._deliver, future)
        return future

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """Disconnect, which withdraws unfinished tasks. The cluster keeps running."""
        self._closed.set()
        for future in list(self._pending):
            future.cancel()
        with suppress(OSError):
            self._client.close(timeout=2)

    async def _deliver(self, future: Future[Any]) -> None:
        from distributed import KilledWorker

        if (remote := self._pending.get(future)) is None:
            return
        future.add_done_callback(lambda _: remote.release())
        with suppress(InvalidStateError):  # cancelled or failed meanwhile
            try:
                outcome = await remote
            except KilledWorker:
                future.set_exception(
                    InputError(
                        "One task ended every Dask worker that tried it, most likely for lack of "
                        "memory. See the workers' logs, and raise their memory limit."
                    )
                )
            except BaseException as error:
                lost = self._client.status != "running" or remote.cancelled()
                future.set_exception(self._lost() if lost else error)
            else:
                future.set_result(outcome)

    def _lost(self) -> InputError:
        return InputError(
            f"Lost the Dask scheduler at {self._address!r}. Start it again, and repeat the command."
        )

    def _watch(self) -> None:
        staffed = time.monotonic()
        while self._failure is None and not self._closed.wait(0.5):
            try:
                workers = self._client.sync(self._client.scheduler.ncores, callback_timeout=60)
            except Exception:
                self._failure = self._lost()
                break
            if workers or not self._pending:
                staffed = time.monotonic()
            elif time.monotonic() - staffed > SECONDS_WITHOUT_WORKERS:
                self._failure = InputError(
                    f"The Dask scheduler at {self._address!r} has had no workers for "
                    f"{SECONDS_WITHOUT_WORKERS:g} s. Start some with `dask worker ADDRESS`."
                )
        while not self._closed.wait(0.1):
            for future in list(self._pending):
                with suppress(InvalidStateError):
                    future.set_exception(self._failure)


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "`scheduler` needs Dask. In the checkout, run: pip install '.[dask]'"
        ) from None
    if not address.strip():
        raise InputError("`scheduler` needs an address, such as tcp://127.0.0.1:8786.")
    logging.getLogger("distributed.client").setLevel(logging.CRITICAL)  # we word its failures
    try:
        client = Client(address, timeout=SECONDS_TO_CONNECT, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address!r}: {error}. Start one with `dask scheduler` "
            "and pass the address that it prints, or leave `scheduler` out to run here."
        ) from error
    found: Any = client.get_versions(packages=["bnppl"])
    for name, report in {"the scheduler": found["scheduler"], **found["workers"]}.items():
        if (version := report["packages"].get("bnppl")) != __version__:
            client.close()
            raise InputError(
                f"On the Dask cluster, {name} has {f'bnppl {version}' if version else 'no bnppl'}. "
                f"Install bnppl {__version__} on the scheduler and on every worker."
            )
    if not found["workers"]:
        logging.getLogger(__name__).warning("waiting for a Dask worker to join %s", address)
    return client


def _call(payload: bytes) -> Any:
    try:
        task = pickle.loads(payload)
    except ImportError as error:
        raise InputError(
            f"A Dask worker cannot load its task: {error}. Give the workers the same packages as "
            "this machine; for a study, start them with PYTHONPATH set to the checkout."
        ) from error
    return task()
