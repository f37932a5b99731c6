"""Open the files that hold graphs, networks, knowledge and priors, up to a limit on their size."""

import json
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from bnppl.core.errors import InputError
from bnppl.io.files import open_file, read_text

MAX_BYTES = 20_000_000


@contextmanager
def naming(path: str | os.PathLike[str]) -> Iterator[None]:
    """Put the file's name in front of any complaint about its content."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{os.fspath(path)}: {error}") from None


@contextmanager
def text_in(path: str | os.PathLike[str]) -> Iterator[str]:
    """The text of a file. Any complaint about it names the file."""
    with open_file(path, limit=MAX_BYTES) as file, naming(path):
        if file.kind != "text":
            raise InputError(f"This file must be text, and is {file.kind}. Is it the right file?")
        yield read_text(file)


def parse_json(text: str) -> Any:
    try:
        return json.loads(text, object_pairs_hook=_without_repeats)
    except RecursionError:
        raise InputError("The JSON is nested too deeply to be a network or a prior.") from None
    except ValueError as error:
        raise InputError(f"The JSON is not valid: {error}.") from None


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    content: dict[str, Any] = {}
    for key, value in pairs:
        if key in content:
            raise ValueError(f"the key {key!r} comes twice")
        content[key] = value
    return content


def from_json(path: str | os.PathLike[str], read: Callable[[Any], Any]) -> Any:
    """What `read` finds in a JSON file. Its errors name the file."""
    with text_in(path) as text:
        return read(parse_json(text))
