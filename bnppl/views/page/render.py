"""A report as one HTML page, with no scripts and nothing to fetch."""

import jinja2

from bnppl.reporting.results import Report
from bnppl.views.page import assumptions, check, findings, methods, network, record, sensitivity

_SECTIONS = (
    ("network", "The network", network.elements),
    ("findings", "Findings", findings.elements),
    ("sensitivity", "Other priors", sensitivity.elements),
    ("assumptions", "Assumptions", assumptions.elements),
    ("check", "The number", check.elements),
    ("methods", "Methods", methods.elements),
    ("record", "Record of the run", record.elements),
)


def render(report: Report) -> str:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("bnppl.views.page"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    sections = [(key, title, list(elements(report))) for key, title, elements in _SECTIONS]
    page = templates.get_template("report.html").render(report=report, sections=sections)
    # A file name need not be valid Unicode.
    return page.encode("utf-8", "backslashreplace").decode() + "\n"
