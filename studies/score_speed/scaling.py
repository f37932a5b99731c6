"""How the cost of scoring one sparse Gaussian DAG grows with its nodes."""

import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd

import bnppl
from bnppl.core.text import columns


def sparse_problem(nodes, rows, seed):
    """Rows of a linear-Gaussian network with two parents a node, and its DAG."""
    rng = np.random.default_rng(seed)
    values, parents = rng.normal(size=(nodes, rows)), {}
    for node in range(nodes):
        own = rng.choice(node, min(node, 2), replace=False)
        values[node] += rng.uniform(-0.7, 0.7, len(own)) @ values[own]
        parents[f"X{node}"] = [f"X{parent}" for parent in own]
    return pd.DataFrame(values.T, columns=list(parents)), bnppl.DAG(parents)


def _function_seconds(frame, dag):
    start = time.process_time()
    bnppl.score(frame, dag)
    return time.process_time() - start


def _function_megabytes(frame, dag):
    tracemalloc.start()
    bnppl.score(frame, dag)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def _command_seconds(frame, dag):
    with tempfile.TemporaryDirectory() as folder:
        data, graph = Path(folder, "data.csv"), Path(folder, "dag.txt")
        frame.to_csv(data, index=False, float_format="%.6g")
        dag.save(graph)
        command = [sys.executable, "-m", "bnppl", "score", data, "--dag", graph, "--json"]
        before = os.times()
        subprocess.run(command, check=True, capture_output=True)
        after = os.times()
    return sum(after[2:4]) - sum(before[2:4])  # the children's user and system time


def scaling(study):
    nodes, rows = ((50, 200), 50) if study.tiny else ((500, 2000), 500)
    problems = [sparse_problem(size, rows, study.seed) for size in nodes]
    costs = {}
    for name, cost, rounds in (
        ("bnppl.score, CPU seconds", _function_seconds, 5),
        ("bnppl.score, peak MB", _function_megabytes, 1),
        ("bnppl score --json, CPU seconds", _command_seconds, 1 if study.tiny else 2),
    ):
        least = np.min([[cost(*problem) for problem in problems] for _ in range(rounds)], axis=0)
        costs[name] = {"by_nodes": least.tolist(), "ratio": least[1] / max(least[0], 1e-6)}
    lines = [
        (name, *(f"{value:.3g}" for value in (*cost["by_nodes"], cost["ratio"])))
        for name, cost in costs.items()
    ]
    print(columns([("nodes", *map(str, nodes), "ratio"), *lines], "<>>>"))
    return {"nodes": nodes, "rows": rows, "costs": costs}
