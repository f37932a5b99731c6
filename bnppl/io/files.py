"""From a path to bytes and text: compression, the kind of file, and its encoding."""

import codecs
import io
import os
import re
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib import import_module
from pathlib import Path
from typing import IO, Any, NamedTuple

from bnppl.core.errors import InputError, listing, suggestion

_HEAD_BYTES = 4096
_MAX_LAYERS = 3
_KINDS = {
    rb"\x1f\x8b": "gzip",
    rb"BZh[1-9]1AY&SY": "bz2",
    rb"\xfd7zXZ\x00": "lzma",
    rb"PK\x03\x04": "zip",
    rb"PAR1[\x00-\x1f]": "Parquet",
    rb"ARROW1\x00": "Feather",
    rb"\$FL[23]@": "SPSS",
    rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01": "Stata",
    rb"RD[ABX][23]\r?\n|X\n\x00\x00|A\r?\n[23]\r?\n(?:\d{6}\r?\n){2}": "R",
}
_UNSUPPORTED = {
    rb"\xd0\xcf\x11\xe0": "an old (.xls) or password-protected Excel workbook",
    rb"\x00{12}\xc2\xea\x81\x60": "a SAS file",
    rb"\x93NUMPY": "a NumPy file",
    rb"\x28\xb5\x2f\xfd": "compressed with zstd",
    rb"%PDF-": "a PDF document",
    rb"(?s:.{257})ustar[\x00 ]": "a tar archive",
    rb"(?i)(?:\xef\xbb\xbf)?\s*<(?:!doctype|html|\?xml|table)": "a web page or XML",
    rb'\s*(?:\[\s*)?\{\s*"': "JSON",
    rb"version https://git-lfs": "a Git LFS pointer, not the data",
}
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class Opened(NamedTuple):
    stream: IO[bytes]  # decompressed, and seekable unless `kind` is "text"
    kind: str  # "text", "xlsx", or one of the formats in `_KINDS`
    head: bytes
    name: str


@contextmanager
def open_file(data: Any, limit: int | None = None) -> Iterator[Opened]:
    """Open a path, "-" for standard input, or a file object, whatever its name ends in.

    A file that unpacks to more than `limit` bytes is refused as soon as that shows.
    """
    with ExitStack() as stack:
        stream, name = _open(data, stack)
        with reading(name):
            opened = _unwrap(stream, name, stack)
            if limit is not None:
                content = opened.stream.read(limit + 1)
                if len(content) > limit:
                    raise InputError(
                        f"{name} holds more than {limit / 1e6:g} MB, the limit for such a file. "
                        "Is it the right file?"
                    )
                opened = opened._replace(stream=io.BytesIO(content))
        yield opened


def read_text(file: Opened, encoding: str | None = None) -> str:
    """The whole of a text file, with \\n for every line end."""
    from bnppl.io.tables.labels import as_windows_text

    return as_windows_text(decode(file, encoding).read())


@contextmanager
def reading(name: str, kind: str = "") -> Iterator[None]:
    """Turn the errors of disks, decompressors and other libraries' parsers into messages."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # on a damaged file, a parser may raise anything
        reason = str(getattr(error, "strerror", None) or error).rstrip(". ")[:300]
        raise InputError(
            f"Cannot read {name}{kind and ' as '}{kind}: {reason or type(error).__name__}. "
            "Is it damaged or cut short?"
        ) from error


def _open(data: Any, stack: ExitStack) -> tuple[IO[bytes], str]:
    name = "the stream"
    if data == "-":
        if sys.stdin is None or sys.stdin.isatty():
            raise InputError("DATA is -, but nothing is piped in. Pipe a table or name a file.")
        data, name = getattr(sys.stdin, "buffer", sys.stdin), "standard input"
    if hasattr(data, "read"):
        is_text = isinstance(data.read(0), str)
        return io.BytesIO(data.read().encode(errors="surrogateescape")) if is_text else data, name
    text = os.fsdecode(data)
    if re.match(r"[a-z0-9]+://", text):
        raise InputError(f"{text!r} is a web address. Download the file and give its path.")
    if "\n" in text and not os.path.exists(text):
        raise InputError("A string is taken as a path. Pass a table's text as io.StringIO(text).")
    path = Path(os.path.expanduser(text))
    try:
        return stack.enter_context(path.open("rb")), repr(text)
    except FileNotFoundError:
        near = (entry.name for entry in path.parent.glob("*")) if path.parent.is_dir() else ()
        raise InputError(f"There is no file {text!r}.{suggestion(path.name, near)}") from None
    except IsADirectoryError:
        raise InputError(f"{text!r} is a folder. Name one file in it.") from None
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot open {text!r}: {getattr(error, 'strerror', error)}.") from None


def _unwrap(stream: IO[bytes], name: str, stack: ExitStack) -> Opened:
    is_plain_file = getattr(stream, "seekable", bool)() and stream.tell() == 0
    for _ in range(_MAX_LAYERS + 1):
        replay = _Replay(stream)
        head = replay.head
        kind = next((kind for mark, kind in _KINDS.items() if re.match(mark, head)), "text")
        for mark, what in _UNSUPPORTED.items():
            if re.match(mark, head):
                raise InputError(f"{name} is {what}. Save the table as CSV, xlsx or Parquet.")
        if kind == "text":
            return Opened(io.BufferedReader(replay), kind, head, name)
        if kind in ("gzip", "bz2", "lzma"):
            stream = stack.enter_context(import_module(kind).open(io.BufferedReader(replay)))
        else:
            if not is_plain_file:
                stream = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
                shutil.copyfileobj(replay, stream)
            stream.seek(0)
            member = _only_member(stream, name, stack) if kind == "zip" else None
            if member is None:
                return Opened(stream, "xlsx" if kind == "zip" else kind, head, name)
            stream = member
        is_plain_file = False
    raise InputError(f"{name} is compressed more than {_MAX_LAYERS} times over. Unpack it first.")


def _only_member(stream: IO[bytes], name: str, stack: ExitStack) -> IO[bytes] | None:
    """The one file in a zip archive, or None if the archive is a workbook."""
    import zipfile

    try:
        archive = stack.enter_context(zipfile.ZipFile(stream))
        members = [m for m in archive.namelist() if m[-1:] != "/" and not m.startswith("__MACOSX")]
        if "[Content_Types].xml" in members:
            return None
        if len(members) == 1:
            return stack.enter_context(archive.open(members[0]))
    except (RuntimeError, ValueError) as error:  # a password, or an unknown method
        raise InputError(f"Cannot unpack {name}: {error}. Unpack it yourself first.") from error
    if "mimetype" in members:
        raise InputError(f"{name} is an OpenDocument file. Save the table as CSV or xlsx.")
    raise InputError(f"{name} holds several files: {listing(members)}. Unpack the one you want.")


class _Replay(io.RawIOBase):
    """A stream whose first bytes can be looked at, even if it is a pipe."""

    def __init__(self, stream: IO[bytes]) -> None:
        self.head = b""
        while len(self.head) < _HEAD_BYTES and (more := stream.read(_HEAD_BYTES)):
            self.head += more
        self._stream, self._unread = stream, io.BytesIO(self.head)

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self._unread.read(len(buffer)) or self._stream.read(len(buffer))
        buffer[: len(data)] = data
        return len(data)


def decode(file: Opened, encoding: str | None) -> io.TextIOWrapper:
    """The file as text with \\n for every line end.

    Without `encoding`, bytes that are no UTF-8 come through as lone surrogates.
    """
    found = encoding or _find_encoding(file)
    errors = "surrogateescape" if encoding is None and found.startswith("utf-8") else "strict"
    return io.TextIOWrapper(file.stream, found, errors)


def _find_encoding(file: Opened) -> str:
    head = file.head
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > max(len(head) / 8, 10 * min(even, odd)):
        return "utf-16-le" if odd > even else "utf-16-be"
    if len(re.findall(rb"[\x00-\x08\x0e-\x19]", head)) > max(len(head) / 20, 4):
        raise InputError(
            f"{file.name} is no text. Save the table as CSV, xlsx or Parquet, or name its "
            "encoding with `encoding`."
        )
    return "utf-8"
