"""One estimate, printed as JSON. The arguments are the estimator, family, groups and seed."""

import json
import sys
import time
from collections.abc import Callable
from typing import Any

from studies.random_effects.problems import simulate


def estimate(estimator: str, model: Callable[[], None], seed: int) -> dict[str, Any]:
    """Each estimator pays for its own imports only."""
    if estimator == "peer":
        from studies.random_effects.peer import nuts_and_bridge

        return nuts_and_bridge(model, seed)
    import bnppl

    found = bnppl.evidence(model, seed=seed)
    return {name: getattr(found, name) for name in ("log_evidence", "se", "sound", "problems")}


def main(estimator: str, family: str, groups: str, seed: str) -> None:
    model = simulate(family, int(groups), int(seed)).model
    start = time.perf_counter()
    found = estimate(estimator, model, int(seed))
    print(json.dumps(found | {"call_seconds": time.perf_counter() - start}))


if __name__ == "__main__":
    main(*sys.argv[1:])
