"""The child process of an audit. It answers pickled requests until its input ends."""

import contextlib
import os
import pickle

from bnppl.auditing.calling import call, describe

MEMORY_BYTES = 4 * 2**30


def _limit_resources() -> None:
    with contextlib.suppress(ImportError, ValueError, OSError):  # not on every system
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_DATA, (MEMORY_BYTES, MEMORY_BYTES))


def main() -> None:
    requests, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    # The function may print or read, and must not touch the channel.
    os.dup2(2, 1)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)

    def answer(value: object) -> None:
        pickle.dump(value, answers)
        answers.flush()

    pickled = pickle.load(requests)
    try:
        function = pickle.loads(pickled)
        import pandas  # noqa: F401  # here, so that the first call's time limit does not pay for it
    except Exception as error:
        answer(describe(error))
        return
    _limit_resources()
    answer("")
    frame = None
    with contextlib.suppress(EOFError, KeyboardInterrupt):
        while True:
            new_frame, node, parents = pickle.load(requests)
            frame = frame if new_frame is None else new_frame
            answer(call(function, frame, node, parents))
