"""Find the columns that an option or a DAG names."""

import csv
import re
import unicodedata
from collections.abc import Collection, Iterable
from functools import lru_cache

from bnppl.core.errors import InputError, listing, suggestion


def _folded(name: str) -> str:
    spaced = re.sub(r"[\s_]+", " ", unicodedata.normalize("NFC", name).casefold())
    return spaced.strip().removeprefix("# ")  # the reader takes that for NumPy's mark of a header


def loose_match(name: str, known: Iterable[str]) -> str | None:
    """The one known name that differs from `name` only in case or spacing, if there is one."""
    wanted = _folded(name)
    matches = [candidate for candidate in known if _folded(candidate) == wanted]
    return matches[0] if len(matches) == 1 else None


def split_list(text: str) -> list[str]:
    """The items of a comma-separated list. An item that holds a comma goes in double quotes."""
    try:
        items = next(csv.reader([text], skipinitialspace=True), [])
    except csv.Error as error:
        raise InputError(f"Cannot read {text[:60]!r} as a comma-separated list.") from error
    return [item.strip() for item in items if item.strip()]


def join_list(items: Iterable[str]) -> str:
    """The inverse of `split_list`."""
    return ",".join('"' + x.replace('"', '""') + '"' if re.search('[,"]', x) else x for x in items)


def mention(option: str, value: str | Iterable[str]) -> str:
    """An option with its value or its list, in backquotes, ready to paste."""
    value = value if isinstance(value, str) else join_list(value)
    literal = repr(value).replace("`", r"\x60")  # a backquote would end the mention
    return f"`{option}={literal}`"


@lru_cache(maxsize=4096)
def name_words(name: str) -> str:
    """A name as lower-case words: "patient id" for PatientID, patient_id and Patient.Id."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|[\W_]+", " ", name)
    return spaced.lower().strip()


def find_column(name: str, known: Collection[str], option: str, source: str) -> str:
    match = name if name in known else loose_match(name, known)
    if match is None:
        raise InputError(
            f"{option} names {name!r}, which is no column of {source}."
            f"{suggestion(name, known)} Its columns are {listing(known, 12)}."
        )
    return match
