"""An Executor on a Dask cluster that fails with a message where Dask would wait for ever."""

import importlib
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
from bnppl.core.errors import InputError, require_extra

SECONDS_TO_CONNECT = 10.0
SECONDS_WITHOUT_WORKERS = 120.0
_SAME_EVERYWHERE = ("bnppl", "numpyro", "jax")  # their versions decide the numbers


class ClusterExecutor(Executor):
    """Dask runs a dead worker's tasks again elsewhere; this adds the cases where it cannot."""

    def __init__(self, address: str) -> None:
        self._address = address
        self._client, versions = _connect(address)
        self._call = _checked_call(versions)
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
        remote = self._client.submit(self._call, payload, key=f"bnppl-{uuid.uuid4().hex}")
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
                has_run, value = outcome
                if has_run:
                    future.set_result(value)
                else:
                    future.set_exception(InputError(value))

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


def _connect(address: str) -> tuple[Any, dict[str, str]]:
    """The client, and the versions that every worker must have."""
    require_extra("distributed", "dask", "`scheduler` uses Dask, which")
    import distributed

    if not address.strip():
        raise InputError("`scheduler` needs an address, such as tcp://127.0.0.1:8786.")
    logging.getLogger("distributed.client").setLevel(logging.CRITICAL)  # we word its failures
    try:
        client = distributed.Client(address, timeout=SECONDS_TO_CONNECT, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address!r}: {error}. Start one with `dask scheduler` "
            "and pass the address that it prints, or leave `scheduler` out to run here."
        ) from error
    found: Any = client.get_versions(packages=list(_SAME_EVERYWHERE))
    versions = {package: found["client"]["packages"][package] for package in _SAME_EVERYWHERE}
    versions["bnppl"] = __version__
    for name, report in {"the scheduler": found["scheduler"], **found["workers"]}.items():
        for package in _SAME_EVERYWHERE if name in found["workers"] else ["bnppl"]:
            if (version := report["packages"].get(package)) != versions[package]:
                client.close()
                has = f"{package} {version}" if version else f"no {package}"
                raise InputError(
                    f"On the Dask cluster, {name} has {has}. Install {package} "
                    f"{versions[package]} on the scheduler and on every worker."
                )
    if not found["workers"]:
        logging.getLogger(__name__).warning("waiting for a Dask worker to join %s", address)
    return client, versions


def _checked_call(versions: dict[str, str]) -> Callable[[bytes], tuple[bool, Any]]:
    """It gives whether the task ran, and then its outcome or the reason why not.

    A worker may join at any time. A nested function travels to it whole, and this one needs
    nothing from the worker's own bnppl.
    """

    def call(payload: bytes) -> tuple[bool, Any]:
        try:
            for package, wanted in versions.items():
                if (version := importlib.import_module(package).__version__) != wanted:
                    return False, (
                        f"A Dask worker has {package} {version}. Install {package} {wanted} on "
                        "every worker."
                    )
            task = pickle.loads(payload)
        except ImportError as error:
            return False, (
                f"A Dask worker cannot load its task: {error}. Give the workers the same packages "
                "as this machine; for a study, start them with PYTHONPATH set to the checkout."
            )
        return True, task()

    return call
