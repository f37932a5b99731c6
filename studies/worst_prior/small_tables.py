"""Random small tables, on which the breakdown point is compared with a global search."""

from typing import Any

import numpy as np

import bnppl
from studies.worst_prior import global_search

MARGIN, LARGEST = 1.02, 0.999
_SHAPES = ((2, 2), (2, 3), (3, 3), (2, 2, 2), (2, 2, 3), (2, 2, 2, 2), (2,), (3,), (4,))


def compared(seed: tuple[int, int]) -> dict[str, Any]:
    """A shape with one entry is a number of Gaussian columns."""
    rng, shape = np.random.default_rng(seed), _SHAPES[seed[1] % len(_SHAPES)]
    size, ess = int(rng.choice([20, 60, 200])), float(rng.choice([1, 5, 20]))
    if len(shape) == 1:
        mixing = np.eye(*shape) + rng.normal(size=shape * 2) * 1.5 / size**0.5
        rows = rng.normal(size=(size, *shape)) @ mixing
        problem, options = global_search.gaussian(rows), {}
    else:
        counts = rng.multinomial(size, rng.dirichlet(np.full(np.prod(shape), size / 12)))
        rows = np.repeat(np.indices(shape).reshape(len(shape), -1).T, counts, axis=0)
        problem = global_search.discrete(counts.reshape(shape), ess)
        options = {"categorical": "all"}
    *others, tail, head = names = "ABCD"[: rows.shape[1]]
    if options:
        options["states"] = {n: list(map(str, range(k))) for n, k in zip(names, shape, strict=True)}
    table = bnppl.read_table(dict(zip(names, rows.T, strict=True)), **options)
    first, second = (
        bnppl.DAG.from_arcs([(parent, head) for parent in parents], list(names))
        for parents in ([*others, tail], others)
    )
    prior = bnppl.DirichletPrior(ess) if options else bnppl.NormalWishartPrior()
    swept = bnppl.sensitivity(table, first, prior, versus=second, worst_case=True)
    [found] = swept.worst_case.conclusions
    epsilon = found.contamination and found.contamination.epsilon
    return {
        "kind": "discrete" if options else "Gaussian",
        "epsilon": epsilon,
        "safe": found.safe_epsilon,
        "beaten": global_search.flips(problem, epsilon / MARGIN if epsilon else LARGEST),
        # Without this, a weak global search would pass for agreement.
        "matched": epsilon and global_search.flips(problem, min(epsilon * MARGIN, 1 - 1e-7)),
    }
