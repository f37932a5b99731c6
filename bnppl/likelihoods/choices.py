"""Reading ``likelihood``: which kind of local model each node has."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

from bnppl.core.errors import InputError, listing, suggestion
from bnppl.data.names import find_column, loose_match, split_list
from bnppl.data.retyping import MAX_LEVELS, as_numbers, retyped_note
from bnppl.data.table import Categorical, Column, Table

# "regression", "NODE=KIND", several of these, or a mapping from nodes to kinds.
Likelihoods = str | Iterable[str] | Mapping[str, str] | None

EVERY_NODE = "regression"
CATEGORICAL, COUNTS = ("logistic", "ordinal"), ("poisson", "negative-binomial")
REGRESSIONS = ("linear", *CATEGORICAL, *COUNTS)
GAUSSIAN_ONLY = ("log", "student-t", "varying-variance")
RELAXATIONS = (*GAUSSIAN_ONLY, "nonlinear", "interactions", "hierarchical")
# The second of each pair relaxes the first, so advice to use it can be added to a command.
_WIDER = {("poisson", "negative-binomial"), ("ordinal", "logistic")}
_KIND = "|".join(kind.replace("-", "[-_]") for kind in (*REGRESSIONS, *RELAXATIONS))
_TERM = re.compile(
    rf"\s*(?:{EVERY_NODE}|(.+?)=\s*((?:{_KIND})(?:\s*\+\s*(?:{_KIND}))*))\s*(?:,|\Z)",
    re.DOTALL | re.IGNORECASE,
)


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
        return "+".join(filter(None, kinds)) or "conjugate"


def as_option(text: str) -> str:
    """How a message names the option. A backquote in a column's name must not end the mention."""
    return "`likelihood={}`".format(repr(text).replace("`", r"\x60"))


def read_terms(given: Likelihoods) -> tuple[str, ...]:
    """Each term as "regression" or "NODES=KIND", with one kind."""
    if isinstance(given, Mapping):
        given = [f"{node}={kind}" for node, kind in given.items()]
    texts = [given] if isinstance(given, str) or not isinstance(given, Iterable | None) else given
    terms = []
    for text in map(str, texts or ()):
        start = 0
        while start < max(len(text), 1):
            if (term := _TERM.match(text, start)) is None:
                raise _unreadable(text)
            kinds = re.split(r"\s*\+\s*", (term[2] or "").lower().replace("_", "-"))
            terms += [f"{term[1]}={kind}" for kind in kinds] if term[1] else [EVERY_NODE]
            start = term.end()
    return tuple(dict.fromkeys(terms))


def _unreadable(text: str) -> InputError:
    kinds, word = (*REGRESSIONS, *RELAXATIONS), text.rpartition("=")[2]
    close = "" if word in kinds else suggestion(word, (EVERY_NODE, *kinds))
    return InputError(
        f"`likelihood` takes {EVERY_NODE!r} or NODE=KIND; got {text!r}.{close} "
        f"The kinds are {', '.join(kinds)}."
    )


def _named(terms: Iterable[str], table: Table) -> dict[str, Likelihood]:
    found: dict[str, Likelihood] = {}
    for nodes, _, kind in (term.rpartition("=") for term in terms if term != EVERY_NODE):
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
            differs = kind in REGRESSIONS and before.kind not in ("", kind)
            if differs and (before.kind, kind) not in _WIDER:
                raise InputError(
                    f"`likelihood` makes {node!r} both {before.kind} and {kind}. Drop one."
                )
            found[node] = before.with_kind(kind)
    return found


def typed(terms: Iterable[str], table: Table) -> Table:
    """The table with each named column as labels or as numbers, whichever its likelihood needs."""
    changed: dict[str, Column] = {}
    for node, chosen in _named(terms, table).items():
        was, labels = table.columns[node], chosen.kind in CATEGORICAL
        if not chosen.kind and not chosen.relaxations.intersection(GAUSSIAN_ONLY):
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
    for node in table.names:
        chosen = named.get(node, Likelihood())
        if EVERY_NODE in terms and not chosen.kind:
            chosen = chosen.with_kind("logistic" if node in table.states else "linear")
        if obstacle := _obstacle(chosen, node in table.states):
            raise InputError(f"`likelihood` makes {node!r} {chosen}, but {obstacle}.")
        if chosen.relaxations or chosen.kind not in ("", "linear"):
            table.require_rows(f"The likelihood {chosen}")
        found[node] = chosen
    return found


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
