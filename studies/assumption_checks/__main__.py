"""How often does `bnppl assumptions` raise a false alarm, and how often does it find a fault?"""

from collections import Counter
from typing import Any, NamedTuple

import numpy as np

import bnppl
from bnppl.criticism.assumptions import SAMPLED_SHARE
from bnppl.criticism.evidences import Evidences
from bnppl.criticism.findings import Assumptions
from bnppl.criticism.hierarchical import hierarchical_findings
from bnppl.problem import prepare
from bnppl.samplers.arviz_compat import arviz
from studies.assumption_checks.scenarios import (
    NULL_KINDS,
    NULL_ROWS,
    PLANTED,
    TARGET,
    Case,
    null_case,
    planted_case,
)
from studies.harness import Study, rate, rates_figure, run_study


class Null(NamedTuple):
    seed: int
    number: int
    sampled: bool

    @property
    def kind(self) -> str:
        return NULL_KINDS[self.number % len(NULL_KINDS)]

    @property
    def rows(self) -> int:
        return NULL_ROWS[self.number // len(NULL_KINDS) % len(NULL_ROWS)]


def _quick(case: Case) -> Assumptions:
    return bnppl.assumptions(
        case.table, case.dag, case.prior, group="site", ordered=True, quick=True
    )


def run_null(task: Null) -> dict[str, Any]:
    """The alarms of a quick run, and those that a full run adds.

    A full run can add only the hierarchical Bayes factors: likelihood equivalence is never called
    violated unless a residual check has already raised an alarm.
    """
    case = null_case(task.kind, task.rows, np.random.default_rng([task.seed, 0, task.number]))
    result, sampled = _quick(case), []
    if task.sampled:
        problem = prepare(case.table, case.dag, case.prior)
        budget = result.false_alarm_rate * SAMPLED_SHARE
        sampled = hierarchical_findings(problem, Evidences(problem, task.number), budget)
    return {
        "alarms": [f.assumption for f in (*result.findings, *sampled) if f.status == "violated"],
        "tests": sum(found.status != "untested" for found in (*result.findings, *sampled)),
        "sampled": sum(found.status != "untested" for found in sampled),
        "unsound": sum("failed its diagnostics" in found.detail for found in sampled),
    }


def run_planted(task: tuple[int, str, int]) -> tuple[bool, bool]:
    """Whether the fault was found at its node, and whether an alarm left that node out."""
    seed, name, number = task
    rng = np.random.default_rng([seed, 1, list(PLANTED).index(name), number])
    violations = _quick(planted_case(PLANTED[name], rng)).violations
    return (
        any((f.assumption, f.nodes[0]) == (PLANTED[name].assumption, TARGET) for f in violations),
        any(TARGET not in found.nodes for found in violations),
    )


def main(study: Study) -> None:
    nulls, sampled, runs = (12, 1, 2) if study.tiny else (960, 216, 100)
    arviz()  # imported here, because its import is not safe in two threads
    tasks = [Null(study.seed, number, number < sampled) for number in range(nulls)]
    outcomes = list(zip(tasks, study.parts(run_null, tasks, "null data sets"), strict=True))
    groups = {
        "all": outcomes,
        "with sampled checks": outcomes[:sampled],
        **{kind: [o for o in outcomes if o[0].kind == kind] for kind in NULL_KINDS},
        **{f"{rows:,} rows": [o for o in outcomes if o[0].rows == rows] for rows in NULL_ROWS},
    }
    alarms = {
        name: rate([bool(o["alarms"]) for _, o in some]) for name, some in groups.items() if some
    }

    faults = [(study.seed, name, number) for name in PLANTED for number in range(runs)]
    found = np.reshape(study.parts(run_planted, faults, "planted faults"), (len(PLANTED), runs, 2))
    power = {
        name: {
            **rate(own[:, 0].tolist()),
            "size": PLANTED[name].size,
            "elsewhere": int(own[:, 1].sum()),
        }
        for name, own in zip(PLANTED, found, strict=True)
    }
    for name, own in (*alarms.items(), *power.items()):
        print(f"{name:30}{own['count']:5} of {own['runs']:<6}{own.get('size', '')}")
    results = {
        "false_alarms": alarms,
        "alarms_by_assumption": Counter(name for _, o in outcomes for name in o["alarms"]),
        "findings": {
            key: sum(o[key] for _, o in outcomes) for key in ("tests", "sampled", "unsound")
        },
        "power": power,
    }
    study.save(results, rates_figure(alarms, power))


if __name__ == "__main__":
    run_study(main)
