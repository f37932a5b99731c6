"""The figures of a report's parts."""

from matplotlib.figure import Figure

from bnppl.reporting.results import Report


def figures(report: Report) -> dict[str, Figure]:
    parts = filter(None, (report.check, report.sensitivity, report.assumptions))
    return {f"{p.kind}_{name}": figure for p in parts for name, figure in p.figures().items()}
