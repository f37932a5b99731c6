"""Read a table from a file or an object."""

import csv
import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bnppl.data.examples import EXAMPLES
from bnppl.data.table import Categorical, Column, Continuous, Table


def read_table(
    data: Any, *, categorical: str | Sequence[str] = (), continuous: str | Sequence[str] = ()
) -> Table:
    if isinstance(data, Table):
        return data
    if isinstance(data, str) and data.startswith("example:"):
        example = EXAMPLES[data.removeprefix("example:")]
        table = read_table(example.path, categorical=categorical, continuous=continuous)
        return replace(table, source=data, example_dag=example.dag, notes=(example.credit,))
    if isinstance(data, str | os.PathLike):
        with open(data, newline="", encoding="utf-8") as file:
            header, *rows = csv.reader(file)
        data = dict(zip(header, zip(*rows, strict=True), strict=True))
    return Table(
        {
            name: _column(
                [str(cell) for cell in data[name]],
                categorical == "all" or name in categorical,
                continuous == "all" or name in continuous,
            )
            for name in data
        }
    )


def _column(cells: list[str], categorical: bool, continuous: bool) -> Column:
    cells = ["nan" if cell in ("", "NA") else cell for cell in cells]
    states = sorted(set(cells) - {"nan"})
    try:
        values = np.array(cells, float)
        few_integers = len(states) <= 10 and all(float(s).is_integer() for s in states)
        if continuous or not (categorical or few_integers):
            return Continuous(values)
    except ValueError:
        pass
    code = {state: number for number, state in enumerate(states)}
    return Categorical(np.array([code.get(cell, -1) for cell in cells]), tuple(states))
