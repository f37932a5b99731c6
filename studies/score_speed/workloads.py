"""The workloads."""

import itertools
from dataclasses import dataclass

import numpy as np
import pandas as pd

import bnppl
from studies.harness import Study

_ALARM = "networks/alarm.bif"


@dataclass(frozen=True, eq=False)
class Workload:
    name: str
    description: str
    frame: pd.DataFrame
    families: list
    ess: list[float] | None  # None is BGe
    target: float  # times faster than the fastest peer


def all_families(names, most):
    return [
        (node, parents)
        for node in names
        for size in range(most + 1)
        for parents in itertools.combinations([name for name in names if name != node], size)
    ]


def gaussian_frame(variables, rows, seed):
    """Rows of a random linear-Gaussian network, with two parents a node on average."""
    rng = np.random.default_rng(seed)
    arcs = np.triu(rng.random((variables, variables)) < 4 / variables, 1)
    slopes = arcs * rng.uniform(0.3, 1, arcs.shape) * rng.choice([-1, 1], arcs.shape)
    values = rng.normal(size=(rows, variables)) @ np.linalg.inv(np.eye(variables) - slopes)
    return pd.DataFrame(values, columns=[f"X{number}" for number in range(variables)])


def categorical_network(variables, rows, seed):
    """The rows and the DAG of a random network with 2 to 5 states, and 1 to 3 parents a node."""
    rng = np.random.default_rng(seed)
    states = rng.permutation(np.resize([2, 3, 4, 4, 2, 3, 4, 5, 3], variables))
    codes, families = np.zeros((variables, rows), int), {}
    for node, size in enumerate(states):
        parents = rng.choice(node, min(node, rng.integers(1, 4)), replace=False)
        families[f"X{node}"] = [f"X{parent}" for parent in parents]
        table = rng.dirichlet(np.full(size, 0.7), states[parents])
        bounds = table[tuple(codes[parents])].cumsum(axis=-1)[..., :-1]
        codes[node] = (rng.random((rows, 1)) > bounds).sum(axis=1)
    columns = {f"X{number}": np.array(list("abcde"))[own] for number, own in enumerate(codes)}
    return pd.DataFrame(columns, dtype="category"), bnppl.DAG(families)


def workloads(study: Study) -> list[Workload]:
    if study.tiny:
        source, gaussian = "coronary", gaussian_frame(8, 1000, study.seed)
        table = bnppl.read_table("example:coronary")
        frame, dag = table.to_frame(), bnppl.DAG.parse(table.example_dag)
    else:
        source, gaussian = "ALARM", gaussian_frame(20, 10_000, study.seed)
        network = bnppl.read_network(study.data(_ALARM))
        frame, dag = network.sample(20_000, study.seed).to_frame(), network.dag
    varied = categorical_network(*((8, 1000) if study.tiny else (27, 20_000)), study.seed)[0]
    label = f"BDeu, at most 2 parents, {varied.shape[1]} columns of 2 to 5 states"
    ess = np.geomspace(0.1, 1000, 100).tolist()
    return [
        Workload(
            "A", f"BDeu, at most 2 parents, {source}", frame, all_families(frame, 2), [1.0], 5
        ),
        Workload("B", "BGe, at most 3 parents", gaussian, all_families(gaussian, 3), None, 5),
        Workload("C", f"{source}'s own DAG at 100 values of α", frame, list(dag.families), ess, 50),
        Workload("D", label, varied, all_families(varied, 2), [1.0], 10),
    ]
