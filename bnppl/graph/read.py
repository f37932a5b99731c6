"""Read a DAG from whatever holds it."""

from typing import Any

from bnppl.graph.dag import DAG


def read_dag_with_notes(source: Any) -> tuple[DAG, tuple[str, ...]]:
    if isinstance(source, DAG):
        return source, ()
    return DAG.parse(source) if isinstance(source, str) else DAG.from_arcs(source), ()


def read_dag(source: Any) -> DAG:
    return read_dag_with_notes(source)[0]
