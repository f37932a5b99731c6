"""From a path to bytes and text: compression, the kind of file, and its encoding."""

import io
import math
import os
import re
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib import import_module
from pathlib import Path
from typing import IO, Any, NamedTuple

from bnppl.core.errors import InputError, listing, suggestion

MAX_UNPACKED_BYTES = 4 * 10**9
# Of a format that is read whole into memory.
MAX_WHOLE_BYTES = 10**9
_MAX_LAYERS = 3
_BLOCK_BYTES = 2**20
# Files are told apart by their first bytes, since a pipe has no name to go by.
_KINDS = {
    rb"\x1f\x8b": "gzip",
    rb"BZh[1-9]1AY&SY": "bz2",
    rb"\xfd7zXZ\x00": "lzma",
    rb"PK\x03\x04": "zip",
    rb"\xd0\xcf\x11\xe0": "Excel",
    rb"PAR1[\x00-\x1f]": "Parquet",
    rb"ARROW1\x00": "Feather",
    rb"\$FL[23]@": "SPSS",
    rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01": "Stata",
    rb"RD[ABX][23]\r?\n|X\n\x00\x00|A\r?\n[23]\r?\n(?:\d{6}\r?\n){2}": "R",
}
# The first that fits is taken. The library's own ranking calls some UTF-8 Windows-1252.
_ENCODINGS = ["utf_32", "utf_16", "utf_8", "cp1252"]
_CONTROL_CHARACTER = re.compile("[\x00-\x08\x0e-\x19]")


class Opened(NamedTuple):
    stream: IO[bytes]  # unpacked and seekable
    kind: str  # "text", or one of the formats in `_KINDS`
    name: str  # as it reads in a sentence

    @property
    def size(self) -> int:
        """In bytes. Asking for it rewinds the stream."""
        size = self.stream.seek(0, os.SEEK_END)
        self.stream.seek(0)
        return size


@contextmanager
def open_file(data: Any, limit: float = math.inf) -> Iterator[Opened]:
    """Open a path, "-" for standard input, or a file object, whatever its name ends in.

    A file that holds more than `limit` bytes, once unpacked, is refused as soon as that shows.
    """
    with ExitStack() as stack:
        stream, name = _open(data, stack)
        with reading(name):
            if not getattr(stream, "seekable", bool)() or stream.tell():
                stream = _copied(stream, name, limit, stack)
            file = _unpacked(stream, name, min(limit, MAX_UNPACKED_BYTES), stack)
            require_size(name, file.size, limit)
        yield file


def require_size(name: str, size: int, limit: float) -> None:
    if size > limit:
        raise InputError(
            f"{name} unpacks to more than {limit / 1e6:,g} MB, the limit for such a file. Is it "
            "the right file? A table in CSV or Parquet has no limit, once it is unpacked."
        )


@contextmanager
def reading(name: str, kind: str = "") -> Iterator[None]:
    """Turn the errors of disks, decompressors and other libraries' parsers into messages."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except UnicodeError as error:
        raise _wrong_encoding(name, f"is not valid {getattr(error, 'encoding', '')} text") from None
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


def _copied(stream: IO[bytes], name: str, limit: float, stack: ExitStack) -> IO[bytes]:
    """The rest of a stream, in a file that can be read more than once."""
    copy = stack.enter_context(tempfile.SpooledTemporaryFile(32 * _BLOCK_BYTES))  # noqa: SIM115
    while block := stream.read(_BLOCK_BYTES):
        copy.write(block)
        require_size(name, copy.tell(), limit)
    copy.seek(0)
    return copy


def _unpacked(stream: IO[bytes], name: str, limit: float, stack: ExitStack) -> Opened:
    for _ in range(_MAX_LAYERS + 1):
        head = stream.read(64)
        stream.seek(0)
        kind = next((kind for mark, kind in _KINDS.items() if re.match(mark, head)), "text")
        if kind == "zip":
            content = _only_member(stream, name, limit)
            if content is None:
                return Opened(stream, "Excel", name)
        elif kind in ("gzip", "bz2", "lzma"):
            content = import_module(kind).open(stream)
        else:
            return Opened(stream, kind, name)
        with content:
            stream = _copied(content, name, limit, stack)
    raise InputError(f"{name} is compressed more than {_MAX_LAYERS} times over. Unpack it first.")


def _only_member(stream: IO[bytes], name: str, limit: float) -> IO[bytes] | None:
    """The one file in a zip archive, or None if the archive is a workbook."""
    import zipfile

    archive = zipfile.ZipFile(stream)
    members = [m for m in archive.namelist() if m[-1:] != "/" and not m.startswith("__MACOSX")]
    size = sum(member.file_size for member in archive.infolist())
    if "[Content_Types].xml" in members:
        require_size(name, size, min(limit, MAX_WHOLE_BYTES))
        return None
    if "mimetype" in members:  # whose merged cells the reader of workbooks cannot see
        raise InputError(f"{name} is an OpenDocument file. Save the table as CSV or xlsx.")
    if len(members) != 1:
        raise InputError(f"{name} holds several files: {listing(members)}. Unpack the one to use.")
    require_size(name, size, limit)
    return archive.open(members[0])


def encoding_of(sample: bytes, name: str) -> str:
    """The encoding of some text that is not all ASCII."""
    from charset_normalizer import from_bytes

    matches = from_bytes(
        sample, cp_isolation=_ENCODINGS, threshold=math.inf, preemptive_behaviour=False
    )
    fitting = {encoding for match in matches for encoding in match.could_be_from_charset}
    encoding = next((encoding for encoding in _ENCODINGS if encoding in fitting), None)
    # Any bytes pass for Windows-1252, and a label in UTF-8 among them would become a new state.
    if encoding is None or (encoding == "cp1252" and not sample.decode(errors="ignore").isascii()):
        raise _wrong_encoding(name, "is not all in UTF-8, UTF-16 or Windows-1252")
    return encoding


@contextmanager
def open_text(file: Opened, encoding: str | None = None) -> Iterator[io.TextIOWrapper]:
    """The file as text, with \\n for every line end. Read it inside `reading`."""
    with reading(file.name):
        if encoding is None:
            sample = _first_block_beyond_ascii(file.stream)
            encoding = encoding_of(sample, file.name) if sample else "utf_8"
        file.stream.seek(0)
        text = io.TextIOWrapper(file.stream, encoding)
    try:
        with reading(file.name):
            head = text.read(1000)
            text.seek(0)
            if head.startswith("\ufeff"):
                text.read(1)
        if len(_CONTROL_CHARACTER.findall(head)) > max(len(head) / 20, 4):
            raise _wrong_encoding(file.name, "is no text in UTF-8")
        yield text
    finally:
        text.detach()  # or it would close the stream, which may be the caller's


def read_text(file: Opened, encoding: str | None = None) -> str:
    """The whole of a text file, with \\n for every line end."""
    with open_text(file, encoding) as text, reading(file.name):
        return text.read()


def _first_block_beyond_ascii(stream: IO[bytes]) -> bytes:
    stream.seek(0)
    while (block := stream.read(_BLOCK_BYTES)) and block.isascii():
        pass
    parts = [block]
    while len(parts) < 1000 and not parts[-1][-1:].isascii():  # it may end inside a character
        parts.append(stream.read(4))
    return b"".join(parts)


def _wrong_encoding(name: str, problem: str) -> InputError:
    return InputError(
        f"{name} {problem}. If it is text, name its encoding with `encoding`, such as cp1251 or "
        "utf-16-le, or save it as UTF-8. If not, save the table as CSV, xlsx or Parquet."
    )
