"""Keep text in another format from passing for the names in a list of arcs."""

import re
from collections.abc import Collection

from bnppl.core.errors import InputError
from bnppl.core.text import clipped
from bnppl.data.names import loose_match

READABLE = (
    "Give a model string such as [A][B|A], an arc list with the columns from and to, an adjacency "
    "matrix, DOT, dagitty, Tetrad's text, GML, BIF, XMLBIF, NET or XDSL."
)
_PLAIN_NAME = re.compile(
    r"""(?!\d+\.\ )                                     # no item of a numbered list
    [\w\x80-\U0010ffff][-\w\x80-\U0010ffff .'/%$?]*+    # words
    (?: \([^()'"]*\) | \[[^][=]*\] )?                   # a unit
    (?<!\.)                                             # no sentence""",
    re.VERBOSE,
)


def require_name(
    name: str, text: str, columns: Collection[str], *, must_be_column: bool = False
) -> None:
    """Refuse what no header or quotes mark as a name, unless it is plain words or a column.

    `text` is what the name was read from, for the number of its line. It may be empty.
    """
    if (_PLAIN_NAME.fullmatch(name) and not must_be_column) or name in columns:
        return
    if loose_match(name, columns) is None:
        line = text.count("\n", 0, text.find(name)) + 1
        place = f" in line {line}" if name in text else ""
        raise InputError(
            f"Found no graph: {clipped(name, 40)!r}{place} is not a node's name. If it is one, "
            f"list its arcs under the header from,to, or put it in a model string. {READABLE}"
        )
