"""The sampler's coordinates for the Dirichlet rows of a coupled block."""

from typing import Any

import numpy as np

from bnppl.core.arrays import Floats, stack_padded
from bnppl.models.incomplete.packing import Packed
from bnppl.samplers.logspace import namespace, stick_concentrations

_MAX_STEPS = 500  # of Newton's method, which needs about log(1/α)


def stretched_logits(free: Any, low: Any, high: Any, offset: Any, **_: Any) -> tuple[Any, Any]:
    """Stick-breaking logits from the sampler's coordinates u, and the log Jacobians.

    Where no complete row bounds a logit from one side, its tail there has the length 1/α. The
    logit is offset + u + (high · softplus(u)² − low · softplus(−u)²) / 2, with `low` and `high`
    that length or zero, which gives u a standard normal's tail on such a side.
    """
    xp = namespace(free)
    above = xp.logaddexp(0, free)
    below = xp.logaddexp(0, -free)
    slope = high * above * xp.exp(-below) + low * below * xp.exp(-above)
    return offset + free + (high * above * above - low * below * below) / 2, xp.log1p(slope)


def free_coordinates(logits: Floats, low: Floats, high: Floats, offset: Floats, **_: Any) -> Floats:
    """The inverse of `stretched_logits`, by Newton's method."""
    shifted = logits - offset
    free = shifted / np.sqrt(1 + np.abs(shifted) * np.where(shifted < 0, low, high) / 2)
    for _step in range(_MAX_STEPS):
        reached, log_slope = stretched_logits(free, low, high, offset)
        change = (logits - reached) * np.exp(-log_slope)
        free = free + change
        if not (np.abs(change) > 1e-8 * (1 + np.abs(free))).any():
            break
    return free


def stick_arrays(packed: Packed) -> dict[str, Any]:
    """Stick breaking: a cell's log θ sums its own share and what each earlier stick left.

    `paths` lists those for each cell, as indices in (0, the shares, what is left).
    """
    rows = [alpha[alpha > 0] for alpha in packed.dirichlet_rows.values()]
    counts = np.split(packed.arrays["counts"], np.cumsum([len(row) for row in rows], dtype=int))
    (first, second), (taken, left) = (
        np.hstack([np.zeros((2, 0)), *(np.array(stick_concentrations(row)) for row in each)])
        for each in (rows, counts)
    )
    paths, start = [], 1
    for sticks in (len(row) - 1 for row in rows):
        earlier = list(range(first.size + start, first.size + start + sticks))
        paths += [[start + state, *earlier[:state]] for state in range(sticks)] + [earlier]
        start += sticks
    return {
        "first": first,
        "second": second,
        "paths": stack_padded(paths, 1, np.int32),
        "low": (taken == 0) / first,
        "high": (left == 0) / second,
        # Puts the start of a long tail near zero.
        "offset": (left == 0) * np.log1p(taken) - (taken == 0) * np.log1p(left),
    }
