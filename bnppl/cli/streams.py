"""Standard output and error that cannot change the meaning of the exit code.

When the reader of a pipe has gone, click and Python exit with 1, which here means "disagree".
"""

import errno
import io
import sys
from contextlib import suppress
from typing import Any

from bnppl.core.errors import InputError
from bnppl.core.files import why_unwritable


class _Output(io.FileIO):
    """After a failure, the rest is dropped. Only the loss of a wanted result is an error."""

    failed = False

    def write(self, data: Any, /) -> int:
        try:
            return len(data) if self.failed else super().write(data)
        except OSError as error:
            self.failed = True
            # Windows reports a closed pipe as EINVAL.
            if self.fileno() == 2 or error.errno in (errno.EPIPE, errno.EINVAL):
                return len(data)
            raise InputError(
                f"Cannot write to standard output: {why_unwritable(error)}. Send it elsewhere."
            ) from None


def guard_streams() -> None:
    for name in ("stdout", "stderr"):
        stream = getattr(sys, name)
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
            with suppress(OSError):  # it may be no file at all
                if not stream.isatty():
                    raw = io.BufferedWriter(_Output(stream.fileno(), "w", closefd=False))
                    setattr(
                        sys,
                        name,
                        io.TextIOWrapper(raw, stream.encoding, stream.errors, line_buffering=True),
                    )
