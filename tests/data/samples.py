"""Small tables, and ways to compare what was read."""

import csv
import io

import numpy as np

import bnppl
from bnppl.data.examples import EXAMPLES


def example_rows(name):
    return list(csv.reader(EXAMPLES[name].path.read_text().splitlines()))


def mixed_rows(count=60):
    """A header, then labels, decimals, numbers in the thousands, and integer codes."""
    rng = np.random.default_rng(0)
    return [["kind", "town", "length", "mass", "grade"]] + [
        [
            str(rng.choice(["None", "False", "café"])),
            str(rng.choice(["New York", "Oslo"])),
            f"{rng.normal(40, 5):.1f}",
            str(rng.integers(900, 6000)),
            str(rng.integers(1, 4)),
        ]
        for _ in range(count)
    ]


def as_text(rows, delimiter=",", **style):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, lineterminator="\n", **style).writerows(rows)
    return text.getvalue()


def read(content, **options):
    data = content.encode() if isinstance(content, str) else content
    return bnppl.read_table(io.BytesIO(data), **options)


def contents(table):
    """Each column's type, states and cells, in a form that == compares."""
    return {
        name: (
            table.states.get(name),
            [None if hole else x for x, hole in zip(c.values.tolist(), c.missing, strict=True)],
        )
        for name, c in table.columns.items()
    }


def cells(table, name):
    states, values = contents(table)[name]
    return [x if states is None or x is None else states[x] for x in values]


def notes(table):
    return "\n".join(table.all_notes)
