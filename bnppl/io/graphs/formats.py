"""Recognise the network formats, and name the graph formats that cannot be read."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING

from bnppl.core.errors import InputError

if TYPE_CHECKING:
    from bnppl.io.graphs.bif import Bif
    from bnppl.io.graphs.flat_network import FlatNetwork

LEADING_COMMENTS = re.compile(r"(?:\s+|//[^\n]*|#[^\n]*|/\*.*?\*/)*+", re.DOTALL)
_BIF = re.compile(r"(?i)(network|variable|probability)\b[^{}\n]*+\s*\{")
_GAP = r"(?:\s|%[^\n]*)*+"
_NET = re.compile(rf"{_GAP}(?:net|(?:class|(?:discrete |continuous )?node) +[^\s{{]+){_GAP}\{{")
_XML = re.compile(r"<(?:\?xml|!--|!DOCTYPE|(?:BIF|smile|graphml|gexf|html)\b)", re.IGNORECASE)

# Each would otherwise pass for a list of arcs, or fail with a message about one.
_REFUSED = {
    r"\Anet +\w+\s*\{": "GeNIe's DSL. Save it as XDSL",
    r"\Abnet +\w+\s*\{": "Netica's DNE. Save it as Hugin's NET",
    r"\A(?:BAYES|MARKOV)\s+\d+\s": "the UAI format, which has no names",
    r"(?i)^\*(?:vertices|arcs|edges)\b": "Pajek's format",
    r"\A%%MatrixMarket": "the Matrix Market format, which has no names",
    r"(?i)\A/knowledge": "a Tetrad knowledge file. Give it to `tiers`",
    r"\A(?:graph|flowchart) +(?:TD|TB|BT|LR|RL)\b[ ;]*$": "Mermaid",
    r"\A@start(?:uml|dot)": "PlantUML",
    r"^\S+ [EO1UA]+ @[-\d.]+,|\A(?:\S+ [EO1UA]\n)+\n\S+ ": "dagitty's old format",
    r"\A(?:\d+ \S.*\n)+#\n\d+ \d+": "the Trivial Graph Format",
    r"\A[\w.]+ *(?:=?~|:=) *[\w.]+(?: *[+*] *[\w.]+)* *[,;]?$": "a list of formulas",
    r"\A(?:---\n)?[\w. ]+:(?: +[^\n,]*\[.*| +[\w.]+| *)$(?!\n.*(?:[,;\t]|->|<-))": "YAML",
}
READABLE = (
    "Give a model string such as [A][B|A], an arc list with the columns from and to, an adjacency "
    "matrix, DOT, dagitty, Tetrad's text, GML, BIF, XMLBIF, NET or XDSL."
)


def parse_network(text: str) -> Bif | FlatNetwork | None:
    """None if the text is in no format of discrete networks. Each parser is imported on use."""
    body = LEADING_COMMENTS.sub("", text, count=1)
    if _BIF.match(body):
        from bnppl.io.graphs.bif import parse_bif

        return parse_bif(text)
    if _NET.match(body):
        from bnppl.io.graphs.hugin import parse_net

        return parse_net("\n" * text.count("\n", 0, len(text) - len(body)) + body)
    if _XML.match(body):
        from bnppl.io.graphs.xml_networks import parse_xml

        return parse_xml(body)
    return None


def refuse_other_formats(text: str, advice: str = READABLE) -> None:
    head = LEADING_COMMENTS.sub("", text, count=1)[:20_000]
    for mark, what in _REFUSED.items():
        if re.search(mark, head, re.MULTILINE):
            raise InputError(f"This looks like {what}." + f" {advice}" * (". " not in what))
