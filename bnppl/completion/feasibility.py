"""Whether keeping the incomplete rows would run, and so may be advised."""

from collections.abc import Callable, Iterable

from bnppl.core.errors import InputError
from bnppl.data.table import Table
from bnppl.graph import DAG
from bnppl.likelihoods.protocol import Prior
from bnppl.problem import Problem, bind_incomplete

_MAX_CELLS = 5_000_000  # in a larger table, finding out would take longer than a score


def can_keep_rows(
    table: Table,
    dags: Iterable[DAG],
    prior: Prior | None,
    further: Callable[[Problem], object] = lambda problem: None,
) -> bool:
    """`table` has its incomplete rows. `further` raises an InputError past other limits."""
    if table.stored_rows * len(table.names) > _MAX_CELLS:
        return False
    from bnppl.completion.conjugate import Conjugate  # a plain score does not load SciPy
    from bnppl.completion.layout import components
    from bnppl.completion.sequential import MAX_SECONDS, least_seconds

    try:
        resolved = bind_incomplete(table, prior)
        for dag in dags:
            further(Problem(resolved.table, dag, resolved, (), drops_rows=False))
            parts = (Conjugate(own, resolved) for own in components(resolved.table, dag))
            if any(least_seconds(part) > MAX_SECONDS for part in parts):
                return False
    except InputError:
        return False
    return True
