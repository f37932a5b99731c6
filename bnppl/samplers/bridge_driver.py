"""Bridge sampling from any source of chains: draw, bridge to the proposal, judge, draw more."""

from abc import ABC, abstractmethod
from typing import NamedTuple, Protocol

import numpy as np

from bnppl.core.arrays import Floats
from bnppl.samplers.estimate import BlockEstimate, Failure, failed, faults
from bnppl.samplers.hmc import Draws
from bnppl.samplers.meng_wong import MAX_BLOCK_SE, MAX_DIVERGENT_SHARE, judged_chains, meng_wong
from bnppl.samplers.target import Target

AFTER_A_FAILURE = 2.5  # times the draws, for a run that failed its diagnostics
_COORDINATES_AT_ONCE = 2**16


class Density(Protocol):
    """A normalised proposal for each block. Points have the shape (blocks, points, dimension)."""

    def log_density(self, points: Floats) -> Floats: ...

    def offer(self, rng: np.random.Generator, count: int, lattice: int) -> tuple[Floats, Floats]:
        """Draws, and their log density."""


class Sample(NamedTuple):
    """Posterior draws, and a proposal that was fitted without those from `first` on."""

    draws: Draws
    proposal: Density
    proposals: int  # how many to draw
    first: int = 0
    lattice: int = 1  # the proposals in each copy of a lattice
    divergent_share: float = MAX_DIVERGENT_SHARE  # the most that is harmless


class Source(ABC):
    """Markov chains on the posterior of each of a target's blocks."""

    target: Target
    rng: np.random.Generator

    @abstractmethod
    def sample(self) -> Sample:
        """Run the chains for as long as is planned."""

    def examined(self, estimate: BlockEstimate, at_draws: Floats) -> BlockEstimate:
        """A block's estimate after the source's own tests. `at_draws` is log(density/proposal)."""
        return estimate

    def lengthen(self, estimate: BlockEstimate) -> bool:
        """Plan a longer run of a single block, if that is needed and affordable."""
        return False


def run_bridge(source: Source) -> list[BlockEstimate]:
    """An estimate for each of the source's blocks."""
    while True:
        estimates = _bridged(source, source.sample())
        if not source.lengthen(estimates[0]):
            return estimates


def _bridged(source: Source, sample: Sample) -> list[BlockEstimate]:
    target, draws, proposal = source.target, sample.draws, sample.proposal
    points, at_draws = draws.points[:, :, sample.first :], draws.log_density[:, :, sample.first :]
    flat = points.reshape(target.size, -1, target.dimension)
    at_draws = at_draws - proposal.log_density(flat).reshape(at_draws.shape)
    at_proposals = proposal_ratios(target, source.rng, proposal, sample.proposals, sample.lattice)
    log_evidence, se, converged = meng_wong(at_draws, at_proposals)
    chains = judged_chains(log_evidence, se, draws.points, draws.diverging, sample.divergent_share)

    def judged(b: int) -> BlockEstimate:
        if not np.isfinite(at_draws[b]).all():
            return failed(Failure.NO_DENSITY, "no point with a finite density was found")
        apart = not se[b] <= MAX_BLOCK_SE
        failures = faults(
            (Failure.NOT_CONVERGED, not converged[b], "the bridge did not converge"),
            (Failure.NO_OVERLAP, apart, "the proposal barely overlaps the posterior"),
        )
        return source.examined(chains[b].failing(failures), at_draws[b])

    return list(map(judged, range(target.size)))


def proposal_ratios(
    target: Target, rng: np.random.Generator, proposal: Density, count: int, lattice: int = 1
) -> Floats:
    """(blocks, copies, lattice) values of log(density / proposal), about `count` for each block."""
    unit, count = max(lattice, 512), count // lattice * lattice
    batch = unit * max(1, _COORDINATES_AT_ONCE // (unit * target.size * target.dimension))
    ratios = []
    for done in range(0, count, batch):
        points, log_proposal = proposal.offer(rng, min(batch, count - done), lattice)
        ratios.append(target.log_density(points) - log_proposal)
    return np.concatenate(ratios, axis=1).reshape(target.size, -1, lattice)
