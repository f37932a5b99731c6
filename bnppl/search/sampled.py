"""Family scores by bridge sampling, for a prior that has a NumPyro model and no closed form."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from bnppl.core.arrays import Floats
from bnppl.core.errors import InputError, listing
from bnppl.core.text import family_label
from bnppl.graph import Family
from bnppl.likelihoods.sampled import LocalBlock
from bnppl.models.blocks import family_blocks
from bnppl.problem import Problem
from bnppl.samplers.blocks import checked_request, estimate_parts

# For the sum over all the families, and so at most this for any score or Bayes factor.
_TARGET_SE = 0.1


def sampled_scores(
    problem: Problem, families: Sequence[Family], effort: float, seed: int
) -> tuple[Floats, Floats, tuple[str, ...]]:
    """Each family's log evidence, their independent standard errors, and any warnings."""
    request = checked_request(seed, _TARGET_SE, effort, "hmc")._replace(keep_draws=False)
    blocks = {family: family_blocks(problem, *family) for family in families}
    warnings = [text for family, own in blocks.items() for text in _doubts(problem, family, own)]
    found = estimate_parts(blocks, "bridge", request)
    scores, errors = [], []
    for family in families:
        label, estimates = family_label(*family), found[family]
        scores.append(sum(own.log_evidence for own in estimates))
        errors.append(math.hypot(*(own.se for own in estimates)))
        problems = ", ".join(dict.fromkeys(text for own in estimates for text in own.problems))
        if not (math.isfinite(scores[-1]) and math.isfinite(errors[-1])):
            raise InputError(
                f"The DAGs cannot be ranked, because bridge sampling found no evidence for "
                f"{label}: {problems}. Change its model, or leave out the DAGs that have it."
            )
        if problems:
            warnings.append(
                f"Do not trust the score of any DAG that has {label}, which may be off by more "
                f"than its error. Bridge sampling failed its diagnostics: {problems}. Raise "
                "`effort`, or reparameterise the model."
            )
    return np.array(scores, float), np.array(errors), tuple(warnings)


def _doubts(problem: Problem, family: Family, blocks: Sequence[LocalBlock]) -> Iterator[str]:
    """The ways in which a well sampled integral may still not be the family's evidence."""
    label, prior = family_label(*family), problem.prior.of(family[0])
    if flat := sorted({name for block in blocks for name in block.outline.flat}):
        yield (
            f"For {label}, the prior of {listing(flat)} is masked or improper. Unless a factor "
            "holds a proper one, the score is no marginal likelihood. Give it a proper prior."
        )
    changed = prior.routine("model", "changed_by_merging")
    if any(changed(prior, problem.table, *family, block) for block in blocks):
        yield (
            f"Do not trust the score of any DAG that has {label}. Its identical rows were merged, "
            "which changed its model. Read node.values in local(node) to keep every row."
        )
