"""How often the sampling tests of `equivalence` accuse a right prior, and catch a wrong one."""

from dataclasses import dataclass
from typing import Any

import numpy as np

import bnppl
from bnppl import theory
from bnppl.checks.equivalence.levels import FALSE_ALARM_RATE, independence_level
from bnppl.checks.equivalence.subjects import subject_for
from bnppl.likelihoods.dirichlet.maps import family_tests
from bnppl.likelihoods.dirichlet.prior import Dirichlet
from bnppl.problem import prepare
from bnppl.theory.independence import DRAWS
from studies.harness import Study, wilson

NOMINAL = 0.05
RIGHT_PRIORS = {
    "coronary, α = 1": ("example:coronary", None),
    "coronary, α = 1e-6": ("example:coronary", bnppl.DirichletPrior(1e-6)),
    "marks": ("example:marks", None),
}
FAULTS = {
    "local α too large, by a factor": (1.0, 1.1, 1.2, 1.35, 1.5, 2.0),
    "mixture of α and a multiple": (1.0, 1.25, 1.5, 1.75, 2.0, 3.0),
    "logistic-normal, by scale": (0.05, 0.1, 0.15, 0.2, 0.3, 1.0),
}


@dataclass(frozen=True, eq=False)
class Inflated(Dirichlet):
    """A planted fault: local priors whose α_ijk are a multiple of the joint prior's."""

    factor: float = 1.0

    def local(self, *family: Any) -> Any:  # type: ignore[override]
        return self.factor * super().local(*family)


def right_prior_runs(task: tuple[str, range]) -> list[tuple[bool, dict[str, float]]]:
    data, prior = RIGHT_PRIORS[task[0]]
    subject = subject_for(prepare(data, None, prior), None)
    levels = [
        independence_level(
            subject.independence([], DRAWS, np.random.default_rng(seed)), DRAWS, True
        )
        for seed in task[1]
    ]
    return [(level.verdict == "disagree", level.p_values) for level in levels]


def faults_caught(task: tuple[str, float, range]) -> int:
    fault, size, seeds = task
    if fault.startswith("logistic"):
        joint = theory.logistic_normal("XY", (2, 2), size)
        found = (theory.parameter_independence(joint, seed=seed) for seed in seeds)
        return sum(each.global_p < FALSE_ALARM_RATE for each in found)
    problem = prepare("example:coronary")
    table, spec = problem.table, bnppl.DirichletPrior()
    priors: list[Dirichlet] = [Inflated(spec, table, factor=size)]
    if fault.startswith("mixture"):
        priors = [bnppl.DirichletPrior(ess).resolve(table.states, table) for ess in (1.0, size)]
    caught = 0
    for rng in map(np.random.default_rng, seeds):
        tests = [family_tests(priors, f, DRAWS, rng) for f in problem.dag.families]
        caught += independence_level(tests, DRAWS, True).verdict == "disagree"
    return caught


def false_alarms(study: Study) -> dict[str, Any]:
    """For each right prior: runs accused, and each test's rejections at the 5% level."""
    batch, batches, rates = (5, 1, {}) if study.tiny else (50, 10, {})
    for place, name in enumerate(RIGHT_PRIORS):
        first = (study.seed * len(RIGHT_PRIORS) + place) * batch * batches
        tasks = [(name, range(first + n * batch, first + (n + 1) * batch)) for n in range(batches)]
        runs = [run for part in study.parts(right_prior_runs, tasks, name) for run in part]
        accused = sum(alarm for alarm, _ in runs)
        rates[name] = {
            "runs": len(runs),
            "accused": accused,
            "interval": wilson(accused, len(runs)),
            "rejected_at_5_percent": {
                test: np.mean([p[test] < NOMINAL for _, p in runs]) for test in runs[0][1]
            },
        }
    return rates


def power(study: Study) -> dict[str, Any]:
    """For each fault and size, the share of runs that caught it."""
    runs = 2 if study.tiny else 40
    seeds, shares = range(study.seed * runs, (study.seed + 1) * runs), {}
    for fault, sizes in FAULTS.items():
        caught = study.parts(faults_caught, [(fault, size, seeds) for size in sizes], fault)
        shares[fault] = {"runs": runs, "sizes": sizes, "caught": np.array(caught) / runs}
    return shares
