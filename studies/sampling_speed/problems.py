"""The networks that every side integrates."""

from pathlib import Path

import bnppl
from bnppl.data.table import Table
from bnppl.problem import Problem, prepare

COLLEGE = "[SEX][SES][PE|SEX:SES][IQ|SES:PE][CP|SES:IQ:PE]"
FILES = ("real/college_plans.csv", "networks/alarm.bif")


def load(name: str, data: Path, copies: int = 1, rows: int = 5000) -> Problem:
    if name == "college":
        return prepare(data / FILES[0], COLLEGE, bnppl.DirichletPrior(5))
    if name == "alarm":
        return _alarm(data / FILES[1], copies, rows)
    return prepare(f"example:{name}")


def _alarm(path: Path, copies: int, rows: int) -> Problem:
    """Unconnected copies of ALARM, each with rows of its own."""
    network, columns, parents = bnppl.read_network(path), {}, {}
    for copy in range(copies):
        drawn = network.sample(rows, seed=copy)
        for node, given in network.dag.families:
            columns[f"{node}_{copy}"] = drawn.columns[node]
            parents[f"{node}_{copy}"] = [f"{parent}_{copy}" for parent in given]
    return prepare(Table(columns), bnppl.DAG(parents), bnppl.DirichletPrior(10))
