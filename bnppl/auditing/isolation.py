"""Run a score function in a child process, so that a crash or a hang does not end the audit."""

import contextlib
import pickle
import queue
import signal
import subprocess
import sys
import threading
from collections.abc import Sequence
from importlib.machinery import PathFinder
from typing import IO, Any

import cloudpickle
import pandas as pd

from bnppl.auditing.worker import Outcome, ScoreFunction, describe

_SECONDS_TO_START = 120
_ENDED = object()
# The child finds bnppl where this process found it.
_START = "import sys; sys.path[:] = sys.argv[1:]; from bnppl.auditing.worker import main; main()"


class CannotIsolate(Exception):
    """The function cannot be moved to another process."""


class Isolated:
    """Call it with (frame, node, parents). A child that dies is replaced on the next call."""

    def __init__(self, function: ScoreFunction, timeout: float) -> None:
        self._pickled, self._timeout = _pickle(function), timeout
        self._child: subprocess.Popen[bytes] | None = None
        self._frame: pd.DataFrame | None = None  # the one that the child holds
        self._start()

    def __call__(self, frame: pd.DataFrame, node: str, parents: Sequence[str]) -> Outcome:
        if self._child is None:
            self._start()
        unsent, self._frame = (None if frame is self._frame else frame), frame
        try:
            outcome = self._ask((unsent, node, parents), self._timeout)
        except queue.Empty:
            self.close()
            return Outcome(None, "timeout", f"gave no answer in {self._timeout:g} s")
        if outcome is _ENDED:
            return Outcome(None, "crash", f"ended its process ({self._how_it_ended()})")
        return outcome

    def close(self) -> None:
        if (child := self._child) is not None:
            self._child = None
            child.kill()
            child.wait()
            with contextlib.suppress(OSError):
                child.stdin.close()  # type: ignore[union-attr]

    def _start(self) -> None:
        self._frame = None
        self._answers: queue.SimpleQueue[Any] = queue.SimpleQueue()
        try:
            self._child = subprocess.Popen(
                [sys.executable, "-c", _START, *map(str, sys.path)],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
            )
            reader = (self._child.stdout, self._answers)
            threading.Thread(target=_forward, args=reader, daemon=True).start()
            problem = self._ask(self._pickled, _SECONDS_TO_START)
        except (OSError, queue.Empty) as error:
            problem = describe(error)
        except BaseException:
            self.close()
            raise
        if problem:
            self.close()
            raise CannotIsolate("the child process ended" if problem is _ENDED else problem)

    def _ask(self, request: Any, seconds: float) -> Any:
        assert self._child is not None
        assert self._child.stdin is not None
        with contextlib.suppress(OSError):  # a dead child shows as the end of its answers
            pickle.dump(request, self._child.stdin)
            self._child.stdin.flush()
        return self._answers.get(timeout=seconds)

    def _how_it_ended(self) -> str:
        child = self._child
        assert child is not None
        with contextlib.suppress(subprocess.TimeoutExpired):
            child.wait(5)
        self.close()
        code = child.returncode
        return (signal.strsignal(-code) or f"signal {-code}") if code < 0 else f"exit code {code}"


def _forward(stream: IO[bytes], answers: queue.SimpleQueue[Any]) -> None:
    with stream, contextlib.suppress(EOFError, OSError, pickle.UnpicklingError):
        while True:
            answers.put(pickle.load(stream))
    answers.put(_ENDED)


def _pickle(function: ScoreFunction) -> bytes:
    """Functions of a module that the child could not import, such as a test file, go whole."""
    name = getattr(getattr(function, "func", function), "__module__", None) or "__main__"
    module, package = sys.modules.get(name), name.partition(".")[0]
    by_value = (
        module is not None
        and name not in ("__main__", *cloudpickle.list_registry_pickle_by_value())
        and PathFinder.find_spec(package) is None
    )
    if by_value:
        cloudpickle.register_pickle_by_value(module)
    try:
        return cloudpickle.dumps(function)
    except Exception as error:
        raise CannotIsolate(describe(error)) from error
    finally:
        if by_value:
            cloudpickle.unregister_pickle_by_value(module)
