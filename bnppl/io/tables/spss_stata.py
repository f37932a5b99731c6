"""SPSS's sav and zsav files, and Stata's dta files, through pyreadstat.

Its compiled code crashes on some damaged files, so it runs in a process of its own.
"""

import os
import pickle
import re
import subprocess
import sys
from collections.abc import Mapping
from dataclasses import replace

from bnppl.core.errors import InputError, require_extra
from bnppl.io.files import Opened, reading
from bnppl.io.tables import readstat_worker
from bnppl.io.tables.options import ReadOptions
from bnppl.io.tables.raw import Source, numbered
from bnppl.io.tables.value_labels import labelled_column

_WEIGHT_INDEX = slice(76, 80)  # in a sav file's header; pyreadstat does not report it
_LAYOUT_CODE = 64  # a small number, whose first byte shows the byte order


def file_source(file: Opened, options: ReadOptions) -> Source:
    require_extra("pyreadstat", "formats", f"{file.name} is {file.kind} data, which")
    with reading(file.name, f"{file.kind} data"):
        done = subprocess.run(
            [sys.executable, "-P", readstat_worker.__file__, file.kind, options.encoding or ""],
            input=file.stream.read(),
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
        columns, remarks = [], {}
        for name, column in cells.items():
            labels = value_labels.get(name, {})
            if file.kind == "Stata":  # its labels of .a to .z have letters for codes
                labels = {code: text for code, text in labels.items() if not isinstance(code, str)}
            missing = [(own["lo"], own["hi"]) for own in missing_ranges.get(name, ())]
            raw, remarks[name] = labelled_column(list(column), labels, missing)
            # Bare text has only the order of the alphabet.
            has_order = raw.declared or not any(raw.labels)
            columns.append(replace(raw, ordered=has_order and measures.get(name) == "ordinal"))
        is_open = file.kind == "SPSS" and options.counts is None
        weights = _weight_variable(file.head, formats) if is_open else None
    header = list(map(str, cells))
    return Source(file.name, header, numbered([columns]), remarks=remarks, weights=weights)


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
