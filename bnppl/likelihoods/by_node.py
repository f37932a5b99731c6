"""Hyperparameters to which single nodes give values of their own, as in ``ess="NODE=5"``."""

import os
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from functools import partial
from typing import Any

from bnppl.core.errors import InputError, require_size
from bnppl.core.text import some
from bnppl.data.names import find_column
from bnppl.data.table import Table
from bnppl.io.graphs.text_files import from_json
from bnppl.likelihoods.hyperparameters import SYMBOLS

# A number for all nodes, "NODE=VALUE", a mapping from nodes, a JSON file, or several of these.
ByNode = float | str | os.PathLike[str] | Mapping[str, float] | Iterable[Any]
OwnValues = tuple[tuple[str, float], ...]
# For each hyperparameter that has any, each node's own value.
NodeSettings = Mapping[str, Mapping[str, float]]
# In place of a number, it leaves the value that all nodes share to be chosen by the evidence.
AUTO: Any = "auto"
_CHOSEN_BY_EVIDENCE = ("ess", "effect_scale")


def read_values(
    spec: Any, name: str, default: float | None, require: Callable[..., float] = require_size
) -> dict[str, Any]:
    """A prior's fields `name` and `name_by_node`, checked. Of two values, the later one counts."""
    given, key = getattr(spec, name), f"{name}_by_node"
    if given is None and default is None:
        given = ()
    common, own = default, {}
    for node, value in (*dict(getattr(spec, key)).items(), *_terms(name, given)):
        if node is None and value is AUTO and name in _CHOSEN_BY_EVIDENCE:
            common = AUTO
        elif node is None:
            common = require(f"`{name}`", value)
        else:
            own[str(node)] = require(f"`{name}` for {node!r}", value)
    return {name: common, key: tuple(own.items())}


def _terms(name: str, given: Any) -> Iterator[tuple[str | None, Any]]:
    if isinstance(given, Mapping):
        yield from given.items()
    elif isinstance(given, list | tuple):
        yield from (term for item in given for term in _terms(name, item))
    elif not isinstance(given, str | os.PathLike):
        yield None, given
    elif (listed := _listed(str(given))) is not None:
        yield from listed
    elif os.path.exists(given):
        yield from from_json(given, partial(_in_json, f"{name}_by_node")).items()
    elif str(given).lower().endswith(".json"):
        raise InputError(f"`{name}` names the file {str(given)!r}, which does not exist.")
    else:
        raise InputError(
            f"`{name}` takes a number, NODE=NUMBER, or a JSON file of those; got {str(given)!r}."
        )


def _listed(text: str) -> list[tuple[str | None, float]] | None:
    """The terms of "5,A=2,B=3". A name may hold commas and equals signs."""
    terms: list[tuple[str | None, float]] = []
    waiting = ""
    for piece in text.split(","):
        node, equals, value = (waiting + piece).rpartition("=")
        try:
            terms.append((node.strip() if equals else None, _number(value)))
            waiting = ""
        except ValueError:
            waiting += f"{piece},"
    return None if waiting else terms


def _number(text: str) -> float:
    return AUTO if text.strip().lower() == AUTO else float(text)


def require_chosen(name: str, value: float) -> None:
    if value == AUTO:
        raise InputError(
            f"`{name}='auto'` is chosen by a command, such as `bnppl.score`. Here, give the number "
            "that its result has in `prior`."
        )


def _in_json(key: str, content: Any) -> Mapping[str, Any]:
    """The JSON of an earlier result will do."""
    content = content.get("prior", content) if isinstance(content, dict) else None
    if not isinstance(content, dict) or not isinstance(content.get(key), dict):
        raise InputError(f'The JSON needs "{key}", with a number for each node.')
    return content[key]


def in_use(name: str, own: OwnValues, table: Table, nodes: Collection[str], need: str) -> OwnValues:
    """With the table's spelling. Columns that are not in use are passed over."""
    found = {}
    known = dict.fromkeys((*table.names, *table.unreadable, *table.selected_from) if own else ())
    for given, value in own:
        if (node := find_column(given, known, f"`{name}`", table.source)) in nodes:
            found[node] = value
        elif node in table.columns:
            raise InputError(f"`{name}` names {node!r}, which is not {need}. Leave it out.")
    return tuple(found.items())


def settings(spec: Any, *names: str) -> NodeSettings:
    return {name: dict(own) for name in names if (own := getattr(spec, f"{name}_by_node"))}


def described(own: NodeSettings) -> dict[str, Any]:
    return {f"{name}_by_node": dict(values) for name, values in own.items()}


def in_words(own: NodeSettings, most: int = 4) -> str:
    """As in "α = 5 for A, α = 2 for B"."""
    terms = ((SYMBOLS[name], *term) for name, values in own.items() for term in values.items())
    return some((f"{symbol} = {value:.4g} for {node}" for symbol, node, value in terms), most)


def summary(own: NodeSettings) -> str:
    return f" (but {in_words(own)})" if own else ""


def equivalence_note(own: NodeSettings) -> str:
    return (
        f"Nodes have confidences of their own: {in_words(own)}. That gives up likelihood "
        "equivalence, so equivalent DAGs can score differently."
    )
