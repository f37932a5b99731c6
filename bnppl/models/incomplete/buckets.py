"""Terms of like shape, which are padded alike and evaluated together."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from bnppl.models.incomplete.terms import Term

_MAX_BUCKETS = 4  # each takes seconds to compile
_WORTH_A_BUCKET = 20_000  # of work saved
_LOOKUP = 4  # the work of one indexed read and its gradient


class Bucket(NamedTuple):
    terms: list[Term]
    work: int  # roughly the multiplications in one evaluation, with the padding


def bucketed(terms: Sequence[Term], sizes: dict[str, int]) -> list[Bucket]:
    """Start from one bucket for each shape, and join the pair that adds the least padding.

    `sizes` has the number of coefficients of each continuous node.
    """
    by_shape = defaultdict(list)
    for term in terms:
        by_shape[_shape(term, sizes)].append(term)
    members, shapes = list(by_shape.values()), np.array(list(by_shape), float).reshape(-1, 5)
    ways = np.array([sum(len(term.completions) for term in own) for own in members], float)
    while len(members) > 1:
        work, joined = ways * _work(shapes), np.maximum(shapes[:, None], shapes)
        added = (ways[:, None] + ways) * _work(joined) - work[:, None] - work
        added[np.tril_indices(len(ways))] = np.inf
        first, second = divmod(int(added.argmin()), len(ways))
        if len(members) <= _MAX_BUCKETS and added.min() > max(_WORTH_A_BUCKET, work.sum() / 20):
            break
        members[first] += members.pop(second)
        shapes[first], ways[first] = joined[first, second], ways[first] + ways[second]
        shapes, ways = np.delete(shapes, second, 0), np.delete(ways, second)
    return [Bucket(*pair) for pair in zip(members, map(int, ways * _work(shapes)), strict=True)]


def _shape(term: Term, sizes: dict[str, int]) -> tuple[int, ...]:
    """Cells, regressions, basis, missing cells and data columns. Large ones are rounded up, so
    that there are few shapes to pair."""
    way = term.completions[0]
    basis = max((sizes[group.node] + 1 for group in way.regressions), default=0)
    columns = 1 + len(term.moments.root) if term.moments else 0
    exact = (len(way.cells), len(way.regressions), basis, len(term.integrated), columns)
    return tuple(size + -size % (1 << max(size.bit_length() - 3, 0)) for size in exact)


def _work(shapes: Any) -> Any:
    cells, regressions, basis, missing, columns = np.moveaxis(shapes, -1, 0)
    each = _LOOKUP * basis + (basis + 2 * missing) * (missing + columns)
    return _LOOKUP * (2 + cells) + regressions * each
