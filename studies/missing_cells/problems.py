"""Random problems whose evidence is known exactly, and each route's z against it."""

import itertools
import math

import numpy as np

import bnppl
from bnppl.checks.verdicts import add_up
from bnppl.completion.conjugate import Conjugate
from bnppl.completion.enumeration import CHEAP_WORK, exact_sum
from bnppl.completion.evidence import TARGET_SE, CompletionScorer
from bnppl.completion.layout import components
from bnppl.completion.weighted import MIN_SE
from bnppl.data.table import Categorical, Column, Continuous
from bnppl.problem import Problem, prepare

KINDS = ("missing cells", "hidden node", "mixed", "Gaussian")


def random_problem(number: int, seed: int) -> tuple[Problem, float]:
    """The problem and its exact log evidence. Its kind is `KINDS[number % 4]`."""
    kind = KINDS[number % len(KINDS)]
    for attempt in itertools.count():
        rng = np.random.default_rng([seed, number, attempt])
        problem, exact_dag = _gaussian(rng) if kind == "Gaussian" else _network(rng, kind)
        rough = CompletionScorer(problem.prior, [seed, 99], math.inf, 1e-9, max_exact_work=1)
        parts = [Conjugate(own, problem.prior) for own in components(problem.table, exact_dag)]
        sums = [exact_sum(part, CHEAP_WORK, rng) for part in parts]
        # Where the weights do not vary, sequential imputation is exact, and has no error to test.
        if all(sums) and rough(problem.dag).se > 10 * MIN_SE:
            return problem, sum(own.log_evidence for own in sums if own)
    raise AssertionError


def _network(rng: np.random.Generator, kind: str) -> tuple[Problem, bnppl.DAG]:
    """Rows from a random network. With a hidden node, the first column is removed."""
    hidden = kind == "hidden node"
    rows, share = (rng.integers(8, 15), 0.03) if hidden else (rng.integers(15, 40), 0.12)
    values, parents, columns = dict[str, np.ndarray](), dict[str, list[str]](), dict[str, Column]()
    for place, name in enumerate("HABC"):
        parents[name] = [p for p in values if rng.random() < (0.9 if p == "H" else 0.4)][:2]
        row = sum((values[p] * 3**k for k, p in enumerate(parents[name])), np.zeros(rows, int))
        blank = rng.random(rows) < share
        if kind == "mixed" and place == 3:
            columns[name] = Continuous(rng.normal(0, 2, 9)[row] + rng.normal(size=rows))
            continue
        states = int(rng.integers(2, 4))
        chances = rng.dirichlet(np.ones(states), 9)[row]
        values[name] = (chances.cumsum(1) < rng.random((rows, 1))).sum(1).clip(0, states - 1)
        columns[name] = Categorical(np.where(blank, -1, values[name]), tuple("abc"[:states]))
    stated = {"H": len(columns.pop("H").states)} if hidden else None  # type: ignore[union-attr]
    prior = bnppl.MixedPrior(bnppl.DirichletPrior(float(rng.choice([1, 3, 10]))))
    dag = bnppl.DAG(parents)
    return prepare(bnppl.Table(columns), dag, prior, missing="marginalize", hidden=stated), dag


def _gaussian(rng: np.random.Generator) -> tuple[Problem, bnppl.DAG]:
    """Monotone missing cells. In the equivalent DAG with the opposite order they all drop out."""
    rows = int(rng.integers(15, 60))
    values = rng.normal(size=(rows, 3)) @ rng.normal(size=(3, 3)) + rng.normal(0, 5, 3)
    first, second = np.sort(rng.integers(0, rows // 2, 2))
    values[:first, 1] = values[:second, 2] = np.nan
    table = bnppl.Table(dict(zip("ABC", map(Continuous, values.T.copy()), strict=True)))
    problem = prepare(table, "[C][B|C][A|B:C]", missing="marginalize")
    return problem, bnppl.DAG.parse("[A][B|A][C|A:B]")


def completion_z(problem: Problem, exact: float, seed: int, target_se: float = TARGET_SE) -> dict:
    """By sampling alone, although the exact sum is cheap."""
    found = CompletionScorer(problem.prior, seed, target_se, max_exact_work=1)(problem.dag)
    return {"z": (found.log_evidence - exact) / found.se, "passed": not found.problems}


def bridge_z(problem: Problem, exact: float, seed: int) -> dict:
    from bnppl.checks.results import Settings
    from bnppl.models.incomplete.blocks import split_integral
    from bnppl.samplers.blocks import estimate_parts

    request = Settings(seed=seed).request("bridge")._replace(keep_draws=False)
    found = add_up(estimate_parts({0: split_integral(problem).blocks}, "bridge", request)[0])
    return {"z": (found.log_evidence - exact) / found.se, "passed": not found.problems}
