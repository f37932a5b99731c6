"""Score the winner again by a second path, since no check runs the search's batched counts."""

from dataclasses import replace

from bnppl.graph import DAG, Family
from bnppl.likelihoods.binding import ResolvedPrior
from bnppl.scoring.scorer import at_precision

_ALLOWED, _RELATIVE = 0.01, 1e-9  # one miscounted row moves a score by about a nat


def rescoring_gap(prior: ResolvedPrior, dag: DAG, found: float) -> float:
    """The conjugate update counts each family's rows by itself, as the blocks of a check do.

    A score without one is taken from a new scorer, for this DAG's families alone. Of
    estimated scores, the Laplace approximations are compared.
    """
    again = 0.0
    rest: list[Family] = []
    for node, parents in dag.families:
        part = prior.of(node)
        score = part.function("posterior", "family_evidence") if part.has("posterior") else None
        if score is None or (value := score(prior.table, node, parents)) is None:
            rest.append((node, parents))
        else:
            again += value
    if rest:
        again += float(at_precision("laplace", replace(prior.table), prior).families(rest).sum())
    if not abs(again - found) <= _ALLOWED + _RELATIVE * abs(found):
        raise RuntimeError(
            f"The search scored its best structure {found:.4f}, and a second computation gives "
            f"{again:.4f}, so none of its results can be trusted"
        )
    return abs(again - found)
