"""Time one side on one network. Each measurement gets a new process, so imports count."""

import json
import os
import resource
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from bnppl.core.jax_cache import JAX_SETTINGS


class Job(NamedTuple):
    side: str
    network: str
    data: str
    seed: int
    tiny: bool
    repeats: int = 1
    copies: int = 1
    rows: int = 5000
    cores: int | None = None
    seconds: float = 120  # for BlackJAX


def measure(job: Job, cache: Path | None) -> dict[str, Any]:
    """Without `cache`, JAX keeps no compilation between processes."""
    unset = ("JAX_COMPILATION_CACHE_DIR", "OPENBLAS_NUM_THREADS", *JAX_SETTINGS)
    environment = {name: value for name, value in os.environ.items() if name not in unset}
    if cache is not None:
        environment["JAX_COMPILATION_CACHE_DIR"] = str(cache)
    if job.side in ("bridge", "nested", "both", "blocks"):  # as the command does
        environment |= JAX_SETTINGS
    command = [sys.executable, "-m", __name__, json.dumps(job)]
    limit = 1.5 * job.seconds if job.side == "blackjax" else None
    try:
        done = subprocess.run(command, env=environment, capture_output=True, timeout=limit)
    except subprocess.TimeoutExpired:
        return {"runs": [{"seconds": limit, "gap": None, "se": None, "cost": None}]}
    if done.returncode:
        raise RuntimeError(done.stderr.decode())
    return json.loads(done.stdout)


def _estimator(job: Job, problem: Any) -> Callable[[int], tuple[float, float]]:
    import bnppl

    if job.side == "nuts":
        from studies.sampling_speed.baseline import estimator

        return estimator(problem, draws=100 if job.tiny else 1000)
    if job.side in ("dynesty", "blackjax"):
        from studies.sampling_speed.nested_peers import blackjax_joint, dynesty_by_block

        if job.side == "dynesty":
            return lambda seed: dynesty_by_block(problem, 50, seed)
        return lambda seed: blackjax_joint(problem, job.seconds, seed)

    if job.side == "blocks":  # the bridge alone, without the other tests of a check
        from bnppl.checks.sampled import sampled_totals

        return lambda seed: sampled_totals(problem, [problem.dag.families], seed)[0][:2]

    def check(seed: int) -> tuple[float, float]:
        found = bnppl.check(
            problem.table,
            problem.dag,
            problem.prior.spec,
            method=job.side,
            target_se=0.1 * job.copies**0.5,  # the same precision for each block
            sampled_members=0,
            seed=seed,
        )
        if found.verdict != "agree":
            raise RuntimeError(found.summary())
        first = next(iter(found.estimates.values()))
        return first.log_evidence, first.se

    return check


def _run(job: Job) -> dict[str, Any]:
    if job.cores:
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[: job.cores])
    import bnppl
    from bnppl.core.result import plain
    from studies.sampling_speed.problems import load

    problem = load(job.network, Path(job.data), job.copies, job.rows)
    exact = bnppl.score(problem.table, problem.dag, problem.prior.spec).log_marginal_likelihood
    start, runs = time.perf_counter(), []
    estimate = _estimator(job, problem)
    for repeat in range(job.repeats):
        value, se = estimate(job.seed + repeat)
        seconds = time.perf_counter() - start
        runs.append({"seconds": seconds, "gap": value - exact, "se": se, "cost": seconds * se**2})
        start = time.perf_counter()
    kilobytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return plain({"runs": runs, "peak_mb": kilobytes / (1e6 if sys.platform == "darwin" else 1e3)})


if __name__ == "__main__":
    print(json.dumps(_run(Job(*json.loads(sys.argv[1])))))
