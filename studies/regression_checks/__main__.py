"""False alarms and power of `bnppl assumptions` under the regression likelihoods."""

from collections import Counter

import numpy as np

import bnppl
from studies.harness import Study, rate, rates_figure, run_study
from studies.regression_checks.scenarios import PLANTED, SOUND, simulate

SCENARIOS = SOUND | PLANTED
SOUND_ROWS, PLANTED_ROWS = (60, 200, 1000), 1000


def alarms(task: tuple[int, str, int, int]) -> list[tuple[str, str]]:
    seed, name, rows, number = task
    rng = np.random.default_rng([seed, list(SCENARIOS).index(name), rows, number])
    table, dag, likelihood = simulate(SCENARIOS[name], rows, rng)
    design = name in SOUND or SCENARIOS[name].fails in ("groups", "drift", "serial_dependence")
    options = {"group": "site", "ordered": True} if design else {}
    result = bnppl.assumptions(table, dag, likelihood=likelihood, quick=True, **options)
    return [(found.assumption, found.nodes[0]) for found in result.violations]


def main(study: Study) -> None:
    sizes, runs, planted = (SOUND_ROWS[:1], 1, 1) if study.tiny else (SOUND_ROWS, 30, 20)
    tasks = [(study.seed, name, rows, k) for name in SOUND for rows in sizes for k in range(runs)]
    sound = list(zip(tasks, study.parts(alarms, tasks, "sound data sets"), strict=True))
    groups = {"all": sound, **{name: [o for o in sound if o[0][1] == name] for name in SOUND}}
    groups |= {f"{rows:,} rows": [o for o in sound if o[0][2] == rows] for rows in sizes}
    false = {name: rate([bool(found) for _, found in some]) for name, some in groups.items()}

    power = {}
    for name, fault in list(PLANTED.items())[: 2 if study.tiny else None]:
        tasks = [(study.seed, name, PLANTED_ROWS, number) for number in range(planted)]
        found = study.parts(alarms, tasks, name)
        power[name] = rate([(fault.fails, "Y") in map(tuple, own) for own in found])
    for name, own in (false | power).items():
        print(f"{name:30}{own['count']:5} of {own['runs']}")
    by_assumption = Counter(name for _, found in sound for name, _ in found)
    results = {"false_alarms": false, "alarms_by_assumption": by_assumption, "power": power}
    study.save(results, rates_figure(false, power))


if __name__ == "__main__":
    run_study(main)
