"""SPSS's sav and zsav files, and Stata's dta files, through pyreadstat."""

import warnings

from bnppl.core.errors import import_extra
from bnppl.io.tables.options import ReadOptions
from bnppl.io.tables.raw import Source, numbered
from bnppl.io.tables.streams import Opened, reading
from bnppl.io.tables.value_labels import labelled_column


def file_source(file: Opened, options: ReadOptions) -> Source:
    pyreadstat = import_extra("pyreadstat", "formats", f"{file.name} is {file.kind} data, which")
    is_spss = file.kind == "SPSS"
    read = pyreadstat.read_sav if is_spss else pyreadstat.read_dta
    with reading(file.name, f"{file.kind} data"), warnings.catch_warnings(action="ignore"):
        # SPSS's missing codes are needed to tell their labels from those of states.
        cells, meta = read(
            file.stream, output_format="dict", encoding=options.encoding, user_missing=is_spss
        )
        columns, remarks = [], {}
        for name, column in cells.items():
            labels = meta.variable_value_labels.get(name, {})
            if not is_spss:  # its labels of .a to .z have letters for codes
                labels = {code: text for code, text in labels.items() if not isinstance(code, str)}
            missing = [(own["lo"], own["hi"]) for own in meta.missing_ranges.get(name, ())]
            raw, remarks[name] = labelled_column(list(column), labels, missing)
            columns.append(raw)
    return Source(file.name, list(map(str, cells)), numbered([columns]), remarks=remarks)
