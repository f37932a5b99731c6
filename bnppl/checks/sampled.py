"""Run the estimators on labelled groups of blocks, and keep what a reader needs of the runs."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from bnppl.checks.results import COMPLETION, BlockTrace, Diagnostics, Settings, estimator_name
from bnppl.checks.verdicts import Total, add_up
from bnppl.core.errors import listing
from bnppl.core.text import sentence
from bnppl.graph import Family
from bnppl.models.blocks import family_blocks
from bnppl.problem import Problem
from bnppl.samplers.blocks import checked_request, estimate_parts
from bnppl.samplers.estimate import BlockEstimate, Failure, NestedPath
from bnppl.samplers.mixing import mixing
from bnppl.samplers.target import Block

Parts = Mapping[str, Sequence[Block]]
# From a part's label and a block's index in it to the block's label and its coordinates' names.
Describe = Callable[[str, int], tuple[str, Sequence[str]]]

_BLOCKS_KEPT = 3
_COORDINATES_KEPT = 3


@dataclass(frozen=True, eq=False)
class Sampled:
    parts: Parts
    found: dict[str, dict[str, list[BlockEstimate]]]  # by method, then by part
    describe: Describe
    summed: Mapping[str, Total] | None = None  # by part, from the sum over completions
    left_out: Mapping[str, str] = field(default_factory=dict)

    @property
    def methods(self) -> list[str]:
        return [COMPLETION] * bool(self.summed) + list(self.found)

    def without(self, left_out: Mapping[str, str]) -> "Sampled":
        found = {method: own for method, own in self.found.items() if method not in left_out}
        summed = None if COMPLETION in left_out else self.summed
        return replace(self, found=found, summed=summed, left_out=left_out)

    def totals(self, method: str) -> dict[str, Total]:
        """Each part's estimate, with problems that say in which block they arose."""
        if method == COMPLETION:
            return dict(self.summed or {})

        def located(part: str, index: int, block: BlockEstimate) -> BlockEstimate | Total:
            if not block.failures or Failure.DECLINED in block.failures:
                return block
            where = self.describe(part, index)[0]
            return Total(
                block.log_evidence, block.se, (f"in {where}, {', '.join(block.problems)}",)
            )

        return {
            part: add_up(located(part, *pair) for pair in enumerate(blocks))
            for part, blocks in self.found[method].items()
        }

    def failures(self, method: str) -> set[Failure]:
        return {code for *_, block in self._each(method) for code in block.failures}

    def _stand_ins(self) -> list[str]:
        """The blocks in which tempered sampling took the place of nested sampling."""
        return [self.describe(p, i)[0] for p, i, own in self._each("nested") if own.beyond_nested]

    def notes(self) -> list[str]:
        notes = [
            f"{sentence(estimator_name(method))} is left out of the verdict: {why}."
            for method, why in self.left_out.items()
        ]
        if not (beyond := self._stand_ins()):
            return notes
        return [
            *notes,
            f"Nested sampling could not reach the posterior of {listing(beyond)} within its "
            "budget, so tempered sampling stands in for it there.",
        ]

    def _each(self, method: str) -> list[tuple[str, int, BlockEstimate]]:
        by_part = self.found.get(method, {})
        return [(part, *pair) for part, blocks in by_part.items() for pair in enumerate(blocks)]

    def diagnostics(self) -> Diagnostics:
        def worst(method: str, name: str, pick: Callable[[Iterable[float]], float]) -> float | None:
            values = [getattr(block, name) for *_, block in self._each(method)]
            known = [value for value in values if value is not None]
            return pick(known) if known else None

        # Only an estimator that passed vouches for the modes that it did not find.
        searched = [m for m in self.found if not any(b.problems for *_, b in self._each(m))]
        shifts = [
            b.doubling_z for m in self.found for *_, b in self._each(m) if b.doubling_z is not None
        ]
        return Diagnostics(
            max_rhat=worst("bridge", "max_rhat", max),
            min_ess=worst("bridge", "min_ess", min),
            min_ess_bulk=worst("bridge", "min_ess_bulk", min),
            min_ess_tail=worst("bridge", "min_ess_tail", min),
            divergences=sum(block.divergences for *_, block in self._each("bridge")),
            min_weight_ess=worst("nested", "min_ess", min),
            min_insertion_p=worst("nested", "insertion_p", min),
            max_doubling_z=max(map(abs, shifts), default=None),
            stand_ins=len(self._stand_ins()),
            resolution=min(
                filter(None, (worst(m, "resolution", max) for m in searched)), default=None
            ),
            blocks=sum(map(len, self.parts.values())),
        )

    def worst_blocks(self) -> tuple[BlockTrace, ...]:
        chained = [entry for entry in self._each("bridge") if entry[2].draws is not None]
        chained.sort(key=lambda entry: (not entry[2].problems, entry[2].min_ess))
        return tuple(self._trace(*entry) for entry in chained[:_BLOCKS_KEPT])

    def _trace(self, part: str, index: int, block: BlockEstimate) -> BlockTrace:
        assert block.draws is not None
        assert block.diverging is not None
        label, names = self.describe(part, index)
        found = mixing(block.draws)
        worst = np.argsort(np.minimum(found.ess_bulk, found.ess_tail))[:_COORDINATES_KEPT]
        draws = {names[k]: block.draws[..., k] for k in worst}
        rhat, ess = block.max_rhat or np.inf, block.min_ess or 0.0
        return BlockTrace(label, draws, block.diverging, rhat, ess, block.problems)

    def nested_paths(self) -> dict[str, NestedPath]:
        noisiest = sorted(self._each("nested"), key=lambda entry: -np.nan_to_num(entry[2].se))
        return {
            self.describe(part, index)[0]: block.path
            for part, index, block in noisiest[:_BLOCKS_KEPT]
            if block.path is not None
        }

    def chains(self) -> tuple[dict[str, list[np.ndarray]], np.ndarray] | None:
        """Every block's unconstrained draws from the first estimator, cut to one length, and
        where any diverged."""
        method = next(iter(self.found), "")
        blocks = [block for *_, block in self._each(method)]
        flags = [block.diverging for block in blocks if block.diverging is not None]
        if not flags or any(block.problems and block.draws is None for block in blocks):
            return None
        length = min(diverging.shape[1] for diverging in flags)
        diverging = np.any([own[:, :length] for own in flags], axis=0)
        no_parameters = np.zeros((*diverging.shape, 0))
        points = {
            part: [no_parameters if b.draws is None else b.draws[:, :length] for b in own]
            for part, own in self.found[method].items()
        }
        return points, diverging


def sample_parts(parts: Parts, settings: Settings, describe: Describe) -> Sampled:
    """The first estimator runs last, so that its draws reuse the memory that the others freed."""
    found: dict[str, dict[str, list[BlockEstimate]]] = {}
    for method in reversed(settings.methods):
        request = settings.request(method)._replace(keep_draws=method == settings.methods[0])
        found = {method: estimate_parts(parts, method, request), **found}
    return Sampled(parts, found, describe)


def sampled_totals(
    problem: Problem, groups: Sequence[Sequence[Family]], seed: int, target_se: float = 0.1
) -> list[Total]:
    """The log evidence of each group of families, by bridge sampling."""
    blocks = ([b for family in own for b in family_blocks(problem, *family)] for own in groups)
    found = estimate_parts(
        dict(enumerate(blocks)), "bridge", checked_request(seed, target_se, 1.0, "hmc")
    )
    return list(map(add_up, found.values()))
