"""One cross-check of a random problem, and the statistics of many."""

import math
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

import bnppl
from bnppl.checks.verdicts import Total, compare
from studies.calibration import cases
from studies.harness import wilson

METHODS = ("bridge", "nested", "tempered")
_SLOW = {"large block": 1, "custom family": 3}  # in every hundred
_USUAL = (*(kind for kind in cases.MADE if kind not in _SLOW), "discrete", "real", "real")
KINDS = (*(_USUAL * 10)[: 100 - sum(_SLOW.values())], *Counter(_SLOW).elements())
PLANTED = 0.5
# The first is the default. With the others, nested sampling makes fewer runs and takes less time.
TARGETS = (0.1, 0.25, 0.25, 0.25)
_MAX_TEMPERED_NODES = 2  # tempered sampling takes the blocks one at a time


class Task(NamedTuple):
    seed: int
    number: int
    real_tables: Sequence[str | Path]


class Repeat(NamedTuple):
    """One of many seeds on one network, with rows drawn from it."""

    seed: int
    number: int
    network: Path
    rows: int


def run(task: Task) -> dict[str, Any]:
    rng = np.random.default_rng([task.seed, task.number])
    kind = KINDS[task.number % len(KINDS)]
    source = task.real_tables[rng.integers(len(task.real_tables))]
    case = cases.real(rng, source) if kind == "real" else cases.MADE[kind](rng)
    small = len(case[1].nodes) <= _MAX_TEMPERED_NODES and kind != "many states"
    options = {"method": "all" if small else "both", "target_se": rng.choice(TARGETS)}
    return _check(case, rng, **options) | {"number": task.number, "kind": kind}


def repeat(task: Repeat) -> dict[str, Any]:
    network = bnppl.read_network(task.network)
    case = network.sample(task.rows, seed=task.seed), network.dag, bnppl.DirichletPrior()
    rng = np.random.default_rng([task.seed, task.number, 1])
    found = _check(case, rng, target_se=TARGETS[task.number % len(TARGETS)])
    return found | {"number": task.number, "kind": task.network.stem}


def _check(case: cases.Case, rng: np.random.Generator, **options: Any) -> dict[str, Any]:
    found = bnppl.check(*case, seed=int(rng.integers(2**32)), **options)
    sign = rng.choice([-1, 1])

    def caught(error: float | None) -> bool:
        """Would a closed form that is off by this much have been refused, on the same draws?"""
        return error is not None and any(
            compare(
                Total(e.log_evidence, e.se, e.problems),
                Total(e.log_evidence - e.gap - sign * error),
            ).verdict
            == "disagree"
            for e in found.estimates.values()
        )

    return {
        "rows": found.rows,
        "stand_ins": found.diagnostics.stand_ins,
        "verdict": found.verdict,
        "reasons": found.reasons,
        # With no rows both estimates are exactly right and have no error to standardise by.
        "z": {m: e.gap / e.se for m, e in found.estimates.items() if e.se > 0 and not e.problems},
        "se": {m: e.se for m, e in found.estimates.items()},
        "caught_planted": caught(PLANTED),
        "caught_printed": caught(found.smallest_error_caught),
    }


def z_scores(runs: Sequence[dict[str, Any]], method: str) -> np.ndarray:
    return np.array([run["z"][method] for run in runs if method in run["z"]])


def _spread(z: np.ndarray) -> dict[str, Any]:
    mean, sd, count = z.mean(), z.std(ddof=1), len(z)
    half = 1.96 * sd / math.sqrt(count)
    return {
        "runs": count,
        "mean": mean,
        "mean_interval": [mean - half, mean + half],
        "sd": sd,
        "largest": np.abs(z).max(),
        "sd_interval": sd * np.sqrt((count - 1) / stats.chi2.ppf([0.975, 0.025], count - 1)),
    }


def _rate(hits: Sequence[bool]) -> dict[str, Any]:
    return {"count": sum(hits), "runs": len(hits), "interval": wilson(sum(hits), len(hits))}


def summarise(runs: Sequence[dict[str, Any]]) -> dict[str, Any]:
    with_error = [run for run in runs if run["z"] and run["verdict"] != "inconclusive"]
    return {
        **{method: _spread(z) for method in METHODS if len(z := z_scores(runs, method)) > 1},
        "with_a_stand_in": sum(run["stand_ins"] > 0 for run in runs),
        "false_disagree": _rate([run["verdict"] == "disagree" for run in runs]),
        "inconclusive": _rate([run["verdict"] == "inconclusive" for run in runs]),
        "planted_error_caught": _rate([run["caught_planted"] for run in runs]),
        "printed_error_caught": _rate([run["caught_printed"] for run in with_error]),
        "not_agree": [
            {key: run[key] for key in ("number", "kind", "rows", "verdict", "reasons")}
            for run in runs
            if run["verdict"] != "agree"
        ],
    }
