"""Tell the formats of discrete networks apart, by how their text starts."""

import re

from bnppl.io.graphs.network_file import NetworkFile

LEADING_COMMENTS = re.compile(r"(?:\s+|//[^\n]*|#[^\n]*|/\*.*?\*/)*+", re.DOTALL)
_BIF = re.compile(r"(?i)(network|variable|probability)\b[^{}\n]*+\s*\{")
_GAP = r"(?:\s|%[^\n]*)*+"
_NET = re.compile(rf"{_GAP}(?:net|(?:class|(?:discrete |continuous )?node) +[^\s{{]+){_GAP}\{{")
_XML = re.compile(r"<(?:\?xml|!--|!DOCTYPE|(?:BIF|smile|graphml|gexf|html)\b)", re.IGNORECASE)


def parse_network(text: str) -> NetworkFile | None:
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
