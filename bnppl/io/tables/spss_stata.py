"""SPSS's sav and zsav files, and Stata's dta files, through pyreadstat.

Its compiled code crashes on some damaged files, so it runs in a process of its own.
"""

import os
import pickle
import subprocess
import sys
from dataclasses import replace

from bnppl.core.errors import InputError, require_extra
from bnppl.io.tables import readstat_worker
from bnppl.io.tables.options import ReadOptions
from bnppl.io.tables.raw import Source, numbered
from bnppl.io.tables.streams import Opened, reading
from bnppl.io.tables.value_labels import labelled_column

_WEIGHT_INDEX = slice(76, 80)  # in a sav file's header; pyreadstat does not report it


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
        cells, value_labels, missing_ranges, measures = pickle.loads(done.stdout)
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
    source = Source(file.name, list(map(str, cells)), numbered([columns]), remarks=remarks)
    if file.kind == "SPSS" and any(file.head[_WEIGHT_INDEX]) and options.counts is None:
        source.notes.append(
            f"SPSS weights the cases of {file.name}, but each row was read as ONE observation. If "
            "the weights are frequencies, name their column in `counts`."
        )
    return source
