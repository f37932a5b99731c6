"""Run as a script: reads an SPSS or Stata file from stdin, and pickles its content to stdout."""

import io
import pickle
import sys


def main(kind: str, encoding: str) -> None:
    import pyreadstat

    is_spss = kind == "SPSS"
    read = pyreadstat.read_sav if is_spss else pyreadstat.read_dta
    try:
        # SPSS's missing codes are needed to tell their labels from those of states.
        cells, meta = read(
            io.BytesIO(sys.stdin.buffer.read()),
            output_format="dict",
            encoding=encoding or None,
            user_missing=is_spss,
            disable_datetime_conversion=True,
        )
    except Exception as error:
        sys.exit(str(error) or type(error).__name__)
    labels, formats = meta.variable_value_labels, meta.original_variable_types
    content = cells, labels, meta.missing_ranges, meta.variable_measure, formats
    pickle.dump(content, sys.stdout.buffer)


if __name__ == "__main__":
    main(*sys.argv[1:])
