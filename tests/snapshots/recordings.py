"""The files of frozen results, and how a result is compared with its recording.

A recording is a result's JSON, in which three kinds of text stand for more than one value:

    "-12.31 ± 0.02"   a number within that margin
    "<text>"          any wording but none
    "<any>"           anything, as long as the key is there

Other numbers must match to seven digits. A result may have keys that its recording lacks.
"""

import json
import math
import re
from pathlib import Path

FOLDER = Path(__file__).parent / "json"
TEXT, ANY = "<text>", "<any>"
WITH_MARGIN = re.compile(r"([-+.e\d]+) ± ([-+.e\d]+)")
ROUNDING = 1e-7
WIDEST_LINE = 400


def is_number(value):
    return type(value) in (int, float)


def matches(frozen, value):
    if frozen == ANY:
        return True
    if frozen == TEXT:
        return isinstance(value, str) and value != ""
    if is_number(frozen):
        return is_number(value) and math.isclose(frozen, value, rel_tol=ROUNDING, abs_tol=ROUNDING)
    estimate = WITH_MARGIN.fullmatch(frozen) if isinstance(frozen, str) else None
    if estimate:
        centre, margin = map(float, estimate.groups())
        return is_number(value) and abs(value - centre) <= margin
    return type(frozen) is type(value) and frozen == value


def differences(frozen, result, path=""):
    """A line for each place where the result departs from its recording."""
    if isinstance(frozen, dict) and isinstance(result, dict):
        for key, value in frozen.items():
            if key in result:
                yield from differences(value, result[key], f"{path}/{key}")
            else:
                yield f"{path}/{key} is gone"
    elif isinstance(frozen, list) and isinstance(result, list) and len(frozen) == len(result):
        for index, pair in enumerate(zip(frozen, result, strict=True)):
            yield from differences(*pair, f"{path}/{index}")
    elif not matches(frozen, result):
        yield f"{path}: {frozen!r} became {result!r}"


def load(group):
    """The recordings of one kind of model, by command."""
    path = FOLDER / f"{group}.json"
    return json.loads(path.read_bytes()) if path.exists() else {}


def save(group, recordings):
    (FOLDER / f"{group}.json").write_text(laid_out(recordings) + "\n", encoding="utf-8")


def laid_out(value, depth=0):
    """JSON with a line for each key of a result and each small record, so that diffs are short."""
    line = json.dumps(value, ensure_ascii=False)
    is_result = depth < 2 and isinstance(value, dict)
    if not isinstance(value, dict | list) or (len(line) <= WIDEST_LINE and not is_result):
        return line
    if isinstance(value, dict):
        items = [f"{laid_out(key)}: {laid_out(item, depth + 1)}" for key, item in value.items()]
    else:
        items = [laid_out(item, depth + 1) for item in value]
    indent = "\n" + " " * depth
    return f"{line[0]}{indent} " + f",{indent} ".join(items) + f"{indent}{line[-1]}"
