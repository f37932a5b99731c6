"""Reading ``likelihood``: which kind of local model each node has."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from bnppl.core.errors import InputError, listing, suggestion
from bnppl.data.names import find_column, loose_match, mention, split_list
from bnppl.data.retyping import MAX_LEVELS, as_numbers, retyped_note
from bnppl.data.table import Categorical, Column, Table
from bnppl.io.tables.numerals import is_number

# "regression", "KIND", "NODE=KIND", several of these, or a mapping from nodes to kinds.
Likelihoods = str | Iterable[str] | Mapping[str, str] | None

EVERY_NODE, CONJUGATE = "regression", "conjugate"
CATEGORICAL, COUNTS = ("logistic", "ordinal"), ("poisson", "negative-binomial")
REGRESSIONS = ("linear", *CATEGORICAL, *COUNTS)
GAUSSIAN_ONLY = ("log", "student-t", "varying-variance")
RELAXATIONS = (*GAUSSIAN_ONLY, "nonlinear", "interactions", "hierarchical")
# The second of each pair relaxes the first, so advice to use it can be added to a command.
_WIDER = {("poisson", "negative-binomial"), ("ordinal", "logistic")}
_KINDS = (*REGRESSIONS, *RELAXATIONS, CONJUGATE)
_KIND = "|".join(_KINDS)
_SUM = rf"(?:{_KIND})(?:\s*\+\s*(?:{_KIND}))*"
_TERM = re.compile(
    rf"\s*(?:(?P<alone>{EVERY_NODE}|{_SUM})|(?P<nodes>.+?)=\s*(?P<kinds>{_SUM}))\s*(?:,|\Z)",
    re.DOTALL | re.IGNORECASE,
)
# Numbers can be the levels of a scale if there are this few, and each occurs this often on average.
MAX_SCALE_LEVELS, _ROWS_PER_LEVEL = 20, 4


@dataclass(frozen=True)
class Likelihood:
    """One node's regression, or "" for the conjugate model, and the assumptions that it drops."""

    kind: str = ""
    relaxations: frozenset[str] = frozenset()

    def with_kind(self, *kinds: str) -> "Likelihood":
        kind = next((name for name in kinds if name not in RELAXATIONS), self.kind)
        return Likelihood(kind, self.relaxations.union(set(kinds) & set(RELAXATIONS)))

    @property
    def generalised(self) -> bool:
        """Whether it is a regression with a link function."""
        return self.kind not in ("", "linear")

    @property
    def closed_form(self) -> bool:
        return not self.generalised and self.relaxations <= {"log"}

    @property
    def conjugate(self) -> bool:
        """Whether it is the Dirichlet or normal-Wishart model, perhaps of the logs."""
        return self.closed_form and not self.kind

    def __str__(self) -> str:
        kinds = [self.kind, *(name for name in RELAXATIONS if name in self.relaxations)]
        return "+".join(filter(None, kinds)) or CONJUGATE


def as_option(text: str) -> str:
    return mention("likelihood", text)


def read_terms(given: Likelihoods) -> tuple[str, ...]:
    """Each term as "regression", "KIND" or "NODES=KIND", with one kind."""
    if isinstance(given, Mapping):
        given = [f"{node}={kind}" for node, kind in given.items()]
    texts = [given] if isinstance(given, str) or not isinstance(given, Iterable | None) else given
    terms = []
    for text in map(str, texts or ()):
        start = 0
        while start < max(len(text), 1):
            if (term := _TERM.match(text, start)) is None:
                raise _unreadable(text)
            spelled = (term["alone"] or term["kinds"]).lower()
            prefix = f"{term['nodes']}=" if term["nodes"] else ""
            terms += [prefix + kind for kind in re.split(r"\s*\+\s*", spelled)]
            start = term.end()
    return tuple(dict.fromkeys(terms))


def _unreadable(text: str) -> InputError:
    word = text.rpartition("=")[2]
    close = "" if word in _KINDS else suggestion(word, (EVERY_NODE, *_KINDS))
    return InputError(
        f"`likelihood` takes {EVERY_NODE!r}, KIND or NODE=KIND; got {text!r}.{close} "
        f"The kinds are {', '.join(_KINDS)}."
    )


def has_order(column: Categorical) -> bool:
    """By default a column's numbers come first, and then its other labels in alphabetical order."""
    words = [state for state in column.states if not is_number(state)]
    by_default = list(column.states[-len(words) :]) == sorted(words)
    return not words or column.listed or column.ordered or not by_default


def scale_levels(table: Table, node: str) -> int:
    """How many levels a column has if it could be a rating scale or a set of codes, or else 0.

    Numbers count only if their type was guessed, and each of a few values is repeated.
    """
    column = table.columns[node]
    if isinstance(column, Categorical):
        return len(column.states) if len(column.states) <= MAX_LEVELS and has_order(column) else 0
    if not column.guess or len(np.unique(column.values[:1000])) > MAX_SCALE_LEVELS + 1:
        return 0
    observed = ~column.missing
    levels = len(np.unique(column.values[observed]))
    repeated = table.weights @ observed >= _ROWS_PER_LEVEL * levels
    return levels if repeated and levels <= MAX_SCALE_LEVELS else 0


def _named(terms: Iterable[str], table: Table) -> dict[str, Likelihood]:
    """The nodes that the terms name, or that a kind alone suits. The kind may be `CONJUGATE`."""
    found: dict[str, Likelihood] = {}
    for nodes, _, kind in (term.rpartition("=") for term in terms if "=" in term):
        known = dict.fromkeys((*table.names, *table.unreadable, *table.selected_from))
        whole = nodes in known or loose_match(nodes, known)
        for name in [nodes] if whole else split_list(nodes) or [nodes]:
            node = find_column(name, known, "`likelihood`", table.source)
            if node in table.selected_from and node not in table.columns:
                continue  # so that one set of options serves every DAG on the table
            table.select([node])  # for its message, if the column cannot be read
            before = found.get(node, Likelihood())
            if (kind, before.kind) in _WIDER:
                continue
            differs = kind not in RELAXATIONS and before.kind not in ("", kind)
            if differs and (before.kind, kind) not in _WIDER:
                raise InputError(
                    f"`likelihood` makes {node!r} both {before.kind} and {kind}. Drop one."
                )
            found[node] = before.with_kind(kind)
    for kind in (term for term in terms if term in REGRESSIONS):
        for node in table.names:
            before = found.get(node, Likelihood())
            clashes = kind != "linear" and before.relaxations.intersection(GAUSSIAN_ONLY)
            if not before.kind and not clashes and _suits(kind, table, node):
                found[node] = before.with_kind(kind)
    return found


def _suits(kind: str, table: Table, node: str) -> bool:
    """Whether a regression that is given without a node applies to this one."""
    column = table.columns[node]
    if kind == "logistic":
        return isinstance(column, Categorical)
    if kind == "ordinal":
        return scale_levels(table, node) > 2
    if isinstance(column, Categorical):
        numbers = as_numbers(column) if column.guess and len(column.states) > 2 else None
        if numbers is None:
            return False
        column = numbers
    values = column.values[~column.missing]
    return kind == "linear" or bool(((values >= 0) & (values == np.round(values))).all())


def typed(terms: Iterable[str], table: Table) -> Table:
    """The table with each named column as labels or as numbers, whichever its likelihood needs."""
    changed: dict[str, Column] = {}
    for node, chosen in _named(terms, table).items():
        was, labels = table.columns[node], chosen.kind in CATEGORICAL
        if chosen.kind not in REGRESSIONS and not chosen.relaxations.intersection(GAUSSIAN_ONLY):
            continue
        if labels != isinstance(was, Categorical):
            column = (_as_labels if labels else _as_numbers)(table, node, chosen)
            changed[node] = retyped_note(node, was, column, f"the likelihood is {chosen}")
        elif was.guess:
            changed[node] = replace(was, guess="")
    return replace(table, columns={**table.columns, **changed}) if changed else table


def _as_labels(table: Table, node: str, chosen: Likelihood) -> Column:
    table.require_rows(f"The likelihood {chosen}")
    column = table.grouping(node)
    if len(column.states) > MAX_LEVELS:
        raise InputError(
            f"`likelihood` makes {node!r} {chosen}, but it is a numeric column with "
            f"{len(column.states):,} different values. Use at most {MAX_LEVELS}, or linear."
        )
    return column


def _as_numbers(table: Table, node: str, chosen: Likelihood) -> Column:
    if (column := as_numbers(table.grouping(node))) is None:
        raise InputError(
            f"`likelihood` makes {node!r} {chosen}, which needs numbers, but it holds "
            f"{listing(table.states[node], 4)}. Use logistic or ordinal. If these are value labels "
            "of numbers, name the column in `continuous`."
        )
    return column


def by_node(terms: tuple[str, ...], table: Table) -> dict[str, Likelihood]:
    """The likelihood of every column of a table that is `typed`."""
    named, found = _named(terms, table), {}
    regresses, everywhere = has_regressions(terms, table), [t for t in terms if t in RELAXATIONS]
    for node in table.names:
        chosen = named.get(node, Likelihood())
        if chosen.kind == CONJUGATE:
            chosen = replace(chosen, kind="")
        elif regresses and not chosen.kind:
            chosen = chosen.with_kind(_usual_regression(table.columns[node]))
        for relaxation in everywhere:
            if _can_relax(chosen, relaxation, table.columns[node]):
                chosen = chosen.with_kind(relaxation)
        if obstacle := _obstacle(chosen, node in table.states):
            raise InputError(f"`likelihood` makes {node!r} {chosen}, but {obstacle}.")
        if chosen.relaxations or chosen.kind not in ("", "linear"):
            table.require_rows(f"The likelihood {chosen}")
        found[node] = chosen
    return found


def has_regressions(terms: tuple[str, ...], table: Table) -> bool:
    """Whether the nodes that have no kind of their own get regressions."""
    if {*terms} & {EVERY_NODE, *REGRESSIONS, "interactions"}:
        return True
    relaxes_every_node = {*terms} & {*RELAXATIONS} and not {*terms} & {"hierarchical", CONJUGATE}
    return bool(relaxes_every_node and table.states and table.continuous)


def _usual_regression(column: Column) -> str:
    if not isinstance(column, Categorical):
        return "linear"
    return "ordinal" if column.ordered and len(column.states) > 2 else "logistic"


def _can_relax(chosen: Likelihood, relaxation: str, column: Column) -> bool:
    categorical = isinstance(column, Categorical)
    if relaxation in GAUSSIAN_ONLY and categorical:
        return False
    if relaxation == "log" and (column.values <= 0).any():
        return False
    return _obstacle(chosen.with_kind(relaxation), categorical) is None


def _obstacle(chosen: Likelihood, categorical: bool) -> str | None:
    relaxations = chosen.relaxations
    if "hierarchical" in relaxations and (chosen.kind or relaxations - {"hierarchical", "log"}):
        return "hierarchical goes only with the conjugate model and log. Drop the other kind"
    if chosen.generalised and (unsuited := relaxations & {*GAUSSIAN_ONLY}):
        return f"{min(unsuited)} is for Gaussian nodes. Drop one of the two"
    if not chosen.kind and (
        "interactions" in relaxations or (categorical and "nonlinear" in relaxations)
    ):
        return "the conjugate model has those terms already. Give it a regression too"
    return None
