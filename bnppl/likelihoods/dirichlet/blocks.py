"""One occupied row of a conditional probability table, as a block."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import jax.numpy as jnp
import numpy as np
import numpyro
from scipy.special import gammaln, wrightomega

from bnppl.core.arrays import Floats, Ints, stick_logits
from bnppl.likelihoods.sampled import LocalBlock
from bnppl.samplers.latents import DrawnByBlock
from bnppl.samplers.logspace import (
    dirichlet_sticks,
    draw_log_gamma,
    log_simplex,
    namespace,
    stick_concentrations,
)
from bnppl.samplers.target import Block

_EPSILON = float(np.finfo(float).eps)


def _logits(free: Any, unseen: Any, offset: Any) -> tuple[Any, Any]:
    """Stick-breaking logits from the sampler's coordinates, and the log Jacobians.

    An unseen state's logit has a tail of length 1/α beside a wall of width 1, and no step size
    suits both. z = u − exp(−u) folds that tail and leaves the wall alone.
    """
    xp = namespace(free)
    fold = xp.where(unseen, xp.exp(-xp.where(unseen, free, 0)), 0)
    return offset + free - fold, xp.log1p(fold)


class _FoldedDirichlet(DrawnByBlock):
    """A Dirichlet in the coordinates of `_logits`."""

    def __init__(self, concentration: Any, unseen: Any, offset: Any) -> None:
        self.sticks, self.unseen, self.offset = dirichlet_sticks(concentration), unseen, offset
        super().__init__(self.sticks.batch_shape)

    def log_prob(self, value: Any, intermediates: Any = None) -> Any:
        logits, log_jacobian = _logits(value, self.unseen, self.offset)
        return self.sticks.log_prob(logits) + log_jacobian


def row_prior(concentration: Any, unseen: Any, offset: Any, **_: Any) -> Any:
    """θ ~ Dirichlet(concentration). Returns the sampler's coordinates; broadcasts over rows."""
    return numpyro.sample("sticks", _FoldedDirichlet(concentration, unseen, offset))


def row_log_theta(free: Any, unseen: Any, offset: Any, **_: Any) -> Any:
    return log_simplex(_logits(free, unseen, offset)[0])


def row_model(counts: Any, **prior: Any) -> None:
    log_theta = row_log_theta(row_prior(**prior), **prior)
    numpyro.factor("cases", jnp.sum(counts * log_theta))


def _draw_prior(
    rng: np.random.Generator, count: int, concentration: Floats, unseen: Any, offset: Any, **_: Any
) -> Floats:
    logs = draw_log_gamma(rng, concentration, count)
    shifted = (stick_logits(logs) if len(concentration) > 2 else logs[:, :1] - logs[:, 1:]) - offset
    fold = wrightomega(-shifted[:, unseen])
    shifted[:, unseen] = np.where(fold > 1, -np.log(fold.clip(1)), shifted[:, unseen] + fold)
    return shifted


@dataclass(frozen=True, eq=False, kw_only=True)
class RowBlock(LocalBlock):
    states: Ints  # those that the prior allows, in the block's order

    @cached_property
    def factors(self) -> Sequence[Block]:
        """Each stick is a row of two states: its own, and all the later ones together."""
        if len(self.states) <= 2:
            return (self,)
        data = {name: self.data[name][:, None] for name in ("unseen", "offset")}
        for name in ("concentration", "counts"):
            data[name] = np.column_stack(stick_concentrations(self.data[name]))
        sticks = (
            dict(zip(data, values, strict=True)) for values in zip(*data.values(), strict=True)
        )
        return [Block(row_model, stick, _draw_prior, unimodal=True) for stick in sticks]

    def log_theta(self, points: Floats) -> Floats:
        return row_log_theta(np.asarray(points, float), **self.data)

    def log_jacobian(self, points: Floats) -> Floats:
        """From the sampler's coordinates to stick-breaking logits, in any order of the states."""
        return _logits(points, self.data["unseen"], self.data["offset"])[1].sum(-1)

    def coordinate_names(self, states: Sequence[str]) -> tuple[str, ...]:
        return tuple(f"share of {states[state]}, transformed" for state in self.states[:-1])


def row_block(configuration: Ints, concentration: Floats, counts: Floats) -> RowBlock:
    # Rarest first: then the rest of the stick always holds a case, and has no long tail.
    states = np.argsort(counts, kind="stable")
    states = states[concentration[states] > 0]
    concentration, counts = concentration[states], counts[states]
    unseen = (counts == 0)[:-1]
    total = concentration.sum()
    data = {
        "concentration": concentration,
        "counts": counts,
        "unseen": unseen,
        "offset": np.where(unseen, -np.log(counts.sum() + total), 0),  # puts the wall near zero
    }
    return RowBlock(
        row_model,
        data,
        _draw_prior,
        rounding=2 * _EPSILON * len(states) * float(abs(gammaln(total + counts.sum()))),
        unimodal=True,
        configuration=tuple(configuration.tolist()),
        states=states,
    )


def log_theta_table(blocks: Sequence[Any], points: Sequence[Floats], states: int) -> Floats:
    """(..., rows, states) log probabilities, with -inf at structural zeros."""
    table = np.full((*points[0].shape[:-1], len(blocks), states), -np.inf)
    for row, (block, at) in enumerate(zip(blocks, points, strict=True)):
        table[..., row, block.states] = block.log_theta(at)
    return table
