"""One cross-check of a random problem, and the statistics of many."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

import bnppl
from bnppl.checks.verdicts import Total, compare
from studies.calibration import cases
from studies.harness import wilson

METHODS = ("bridge", "nested")
KINDS = (*cases.MADE, "discrete", "real", "real")
PLANTED = 0.5


class Task(NamedTuple):
    seed: int
    number: int
    real_tables: Sequence[str | Path]


def run(task: Task) -> dict[str, Any]:
    rng = np.random.default_rng([task.seed, task.number])
    kind = KINDS[task.number % len(KINDS)]
    source = task.real_tables[rng.integers(len(task.real_tables))]
    table, dag, prior = cases.real(rng, source) if kind == "real" else cases.MADE[kind](rng)
    found = bnppl.check(table, dag, prior, seed=int(rng.integers(2**32)))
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
        "number": task.number,
        "kind": kind,
        "rows": table.rows,
        "verdict": found.verdict,
        "reasons": found.reasons,
        # With no rows both estimates are exactly right and have no error to standardise by.
        "z": {m: e.gap / e.se for m, e in found.estimates.items() if e.se > 0},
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
        "sd_interval": sd * np.sqrt((count - 1) / stats.chi2.ppf([0.975, 0.025], count - 1)),
    }


def _rate(hits: Sequence[bool]) -> dict[str, Any]:
    return {"count": sum(hits), "runs": len(hits), "interval": wilson(sum(hits), len(hits))}


def summarise(runs: Sequence[dict[str, Any]]) -> dict[str, Any]:
    with_error = [run for run in runs if run["z"] and run["verdict"] != "inconclusive"]
    return {
        **{method: _spread(z_scores(runs, method)) for method in METHODS},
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
