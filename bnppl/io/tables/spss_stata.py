"""SPSS's sav and zsav files, and Stata's dta files, through pyreadstat.

Its compiled code crashes on some damaged files, so it runs in a process of its own.
"""

import os
import pickle
import re
import subprocess
import sys
from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa

from bnppl.core.errors import InputError, require_extra
from bnppl.io.files import Opened, reading
from bnppl.io.tables import readstat_worker
from bnppl.io.tables.options import ReadOptions
from bnppl.io.tables.source import Source
from bnppl.io.tables.value_labels import labelled_column

_WEIGHT_INDEX = slice(76, 80)  # in a sav file's header; pyreadstat does not report it
_LAYOUT_CODE = 64  # a small number, whose first byte shows the byte order
# For each format of a date or a time: the moment of the number 0, and what 1 more adds to it.
_CALENDARS = {
    r"[AEJS]?DATE|YMDHMS|MOYR|QYR|WKYR|[DM]?TIME": ("1582-10-14T00:00:00", np.timedelta64(1, "s")),
    r"%-?t[cC]": ("1960-01-01T00:00:00", np.timedelta64(1, "ms")),
    r"%-?t?d|%-?tb": ("1960-01-01", np.timedelta64(1, "D")),
    r"%-?tw": ("1960-01-01", np.timedelta64(365 * 86_400 // 52 + 415, "s")),  # 52 to a year
    r"%-?tm": ("1960-01", np.timedelta64(1, "M")),
    r"%-?tq": ("1960-01", np.timedelta64(3, "M")),
    r"%-?th": ("1960-01", np.timedelta64(6, "M")),
}


def file_source(file: Opened, options: ReadOptions) -> Source:
    require_extra("pyreadstat", "formats", f"{file.name} is {file.kind} data, which")
    with reading(file.name, f"{file.kind} data"):
        content = file.stream.read()
        done = subprocess.run(
            [sys.executable, "-P", readstat_worker.__file__, file.kind, options.encoding or ""],
            input=content,
            capture_output=True,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
        )
        if done.returncode:
            said = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
            raise ValueError(said if done.returncode == 1 else "its reader crashed")
        cells, value_labels, missing_ranges, measures, formats = pickle.loads(done.stdout)
        if {"ROWTYPE_", "VARNAME_"} <= cells.keys():
            raise InputError(
                f"{file.name} is an SPSS matrix file. Save its COV or CORR rows as CSV, above any "
                "rows named mean and sd, and give N as `sample_size`."
            )
        columns = []
        for name, column in cells.items():
            labels = value_labels.get(name, {})
            if file.kind == "Stata":  # its labels of .a to .z have letters for codes
                labels = {code: text for code, text in labels.items() if not isinstance(code, str)}
            missing = [(ends["lo"], ends["hi"]) for ends in missing_ranges.get(name, ())]
            array, facts = labelled_column(list(column), labels, missing)
            if not facts.declared:
                array = _as_dates(array, formats.get(name) or "")
            # Bare text has only the order of the alphabet.
            has_order = facts.declared or not pa.types.is_string(array.type)
            is_ordered = has_order and measures.get(name) == "ordinal"
            columns.append((str(name), (array, facts._replace(ordered=is_ordered))))
        source = Source.of_columns(file.name, columns)
        if file.kind == "SPSS" and options.counts is None:
            source.weights = _weight_variable(content, formats)
    return source


def _as_dates(array: Any, display_format: str) -> Any:
    """Numbers that the file displays as dates or times. pyreadstat fails on a mistyped year."""
    for pattern, (origin, step) in _CALENDARS.items():
        if re.match(pattern, display_format):
            steps = np.array(array.to_pylist(), float)
            moments = np.datetime64(origin) + steps * step
            is_by_day = np.datetime_data(moments.dtype)[0] in "MD"
            return pa.array(moments.astype("M8[D]") if is_by_day else moments, from_pandas=True)
    return array


def _weight_variable(head: bytes, formats: Mapping[str, str]) -> str | None:
    """The header points to it by counting the 8-byte slots of a case, from 1."""
    index = int.from_bytes(head[_WEIGHT_INDEX], "little" if head[_LAYOUT_CODE] else "big")
    if not index:
        return None
    slot = 1
    for name, form in formats.items():
        if slot == index:
            return name
        width = int(text[1]) if (text := re.fullmatch(r"A(\d+)", form or "")) else 8
        # Text of over 255 bytes is kept in segments of 32 slots, which count for 252 bytes each.
        segments = (width - 1) // 252 if width > 255 else 0
        slot += 32 * segments + (width - 252 * segments + 7) // 8
    raise ValueError("its case weights are none of its variables")
