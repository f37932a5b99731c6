"""Networks in XML: XMLBIF, and GeNIe's XDSL."""

import re
from collections.abc import Mapping, Sequence
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

from bnppl.core.arrays import Floats
from bnppl.core.errors import InputError
from bnppl.graph import DAG
from bnppl.io.graphs.network_file import NetworkFile

# What XML cannot hold, or what its readers drop.
_UNWRITABLE = re.compile(r"[\x00-\x1f\ud800-\udfff\ufffe\uffff]|^\s|\s$|^$")
_AGRUM_ORDER = (
    "pyAgrum wrote this XDSL file, so its tables were read in pyAgrum's order, with the first "
    "parent changing fastest. GeNIe's order is the reverse. XMLBIF leaves no such doubt."
)


def parse_xml(text: str) -> NetworkFile:
    if "<!ENTITY" in text:
        raise InputError("The XML declares entities, which are not expanded. Write them out.")
    try:
        root = ElementTree.fromstring(text.strip())
    except (ElementTree.ParseError, ValueError) as error:
        raise InputError(f"The XML is not valid: {error}. Is the file cut short?") from None
    if root.tag == "BIF":
        return _xmlbif(root)
    if root.tag == "smile":
        return _xdsl(root)
    raise InputError(
        f"The XML starts with <{root.tag.rpartition('}')[2][:30]}>, so it is neither XMLBIF nor "
        "GeNIe's XDSL. Save it in one of those, or as an arc list."
    )


def _texts(parent: Element, tag: str) -> list[str]:
    return ["".join(child.itertext()).strip() for child in parent.iterfind(tag)]


def _words(parent: Element, tag: str) -> list[str]:
    return " ".join(_texts(parent, tag)).split()


def _only(parent: Element, tag: str) -> str:
    if len(found := _texts(parent, tag)) != 1:
        raise InputError(f"Each <{parent.tag}> needs one <{tag}>; one has {len(found)}.")
    return found[0]


def _xmlbif(root: Element) -> NetworkFile:
    network = NetworkFile("XMLBIF")
    if root.find("NETWORK/PROBABILITY") is not None and root.get("VERSION") != "0.3":
        raise InputError("This XMLBIF is older than version 0.3. Save it again in that version.")
    for variable in root.iterfind("NETWORK/VARIABLE"):
        kind = variable.get("TYPE", "").lower()
        network.declare(_only(variable, "NAME"), _texts(variable, "OUTCOME"), kind)
    for table in (*root.iterfind("NETWORK/DEFINITION"), *root.iterfind("NETWORK/PROBABILITY")):
        network.define(_only(table, "FOR"), _texts(table, "GIVEN"), _words(table, "TABLE"))
    return network


def _xdsl(root: Element) -> NetworkFile:
    network = NetworkFile("XDSL")
    if root.find("dynamic") is not None:
        raise InputError("The XDSL file holds a dynamic network. Unroll it in GeNIe first.")
    by_agrum = any("aGrUM" in own.get("app", "") for own in root.iterfind("extensions/genie"))
    for node in root.iterfind("nodes/*"):
        name, states = node.get("id", ""), [s.get("id", "") for s in node.iterfind("state")]
        network.declare(name, states, node.tag)
        numbers = _words(node, "probabilities") if node.tag == "cpt" else []
        for result in _words(node, "resultingstates"):
            numbers += [str(int(state == result)) for state in states]
        parents = _words(node, "parents")
        network.define(name, parents[::-1] if by_agrum else parents, numbers)
        if by_agrum and len(parents) > 1:
            network.notes = (_AGRUM_ORDER,)
    return network


def write_xmlbif(
    dag: DAG, states: Mapping[str, Sequence[str]], tables: Mapping[str, Floats]
) -> str:
    root = Element("BIF", VERSION="0.3")
    network = SubElement(root, "NETWORK")
    SubElement(network, "NAME").text = "unknown"
    for node in dag.nodes:
        for text in filter(_UNWRITABLE.search, (node, *states[node])):
            raise InputError(
                f"XMLBIF cannot hold {text!r}, which is empty or has a control character or an "
                "outer space. Rename it, or save the network as .bif."
            )
        variable = SubElement(network, "VARIABLE", TYPE="nature")
        SubElement(variable, "NAME").text = node
        for state in states[node]:
            SubElement(variable, "OUTCOME").text = state
    for node, parents in dag.families:
        definition = SubElement(network, "DEFINITION")
        SubElement(definition, "FOR").text = node
        for parent in parents:
            SubElement(definition, "GIVEN").text = parent
        SubElement(definition, "TABLE").text = " ".join(map(repr, tables[node].ravel().tolist()))
    ElementTree.indent(root)
    text = ElementTree.tostring(root, "unicode")
    # pyAgrum would make one space of several.
    text = re.sub(r"(?<=\S) {2,}", lambda spaces: "&#32;" * len(spaces[0]), text)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{text}\n'
