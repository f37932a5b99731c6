"""The data's hash, the resolved prior, the seed, the versions and the command."""

from collections.abc import Iterator, Mapping
from typing import Any

from bnppl.core.diagonal import Diagonal
from bnppl.reporting.results import Report
from bnppl.views.page.elements import Code, Element, Facts, Heading, Text

_SYMBOLS = {
    "ess": "α",
    "alpha_mu": "α_μ",
    "alpha_w": "α_W",
    "mean": "μ_0",
    "scale": "T_0",
    "local_prior": "Local prior",
    "depends_on_data": "Depends on the data",
}


def elements(report: Report) -> Iterator[Element]:
    settings = {k: v for k, v in vars(report.check.settings).items() if k != "seed"}
    parts = {name: getattr(report, name) for name in report.answers}
    seeds = {name: part.seed for name, part in parts.items() if part is not None}
    versions = "Versions" if report.command else "Versions when the page was made"
    yield Facts(
        [
            ("Data", f"{report.source}; {report.rows:,} rows used"),
            ("SHA-256 of the table", report.data_sha256),
            ("DAG", str(report.check.dag)),
            ("Seed", _shown(report.seed if len(set(seeds.values())) == 1 else seeds)),
            ("Check settings", _shown({k: v for k, v in settings.items() if v is not None})),
            (versions, ", ".join(f"{name} {version}" for name, version in report.versions.items())),
        ]
    )
    yield Text(
        "The hash covers the names, states and values of the columns and rows that were used, "
        "whatever file format held them.",
        soft=True,
    )
    yield Heading("The resolved prior")
    names = {key: _SYMBOLS.get(key, key.replace("_", " ").capitalize()) for key in report.prior}
    yield Facts([(names[k], _entry(k, v)) for k, v in report.prior.items() if v is not None])
    yield Heading("To reproduce")
    if report.command is None:
        yield Text(
            "This page was put together from saved results, which do not keep their commands. "
            "Run each again with the table, DAG, prior, settings and seed above."
        )
        return
    yield Code(report.command, "command")
    if report.command.startswith("bnppl report - ") or "data=data" in report.command:
        yield Text("The table was not read from a named file. Supply the one hashed above.")
    if "prior=prior" in report.command:
        yield Text("The prior was a Python object with no short spelling. Supply the same one.")


def _entry(key: str, value: Any) -> str:
    if isinstance(value, Diagonal):
        return f"diagonal: {_shown(value.entries)}"
    if key != "scale" or not isinstance(value, list):
        return _shown(value)
    if not any(cell for i, row in enumerate(value) for j, cell in enumerate(row) if i != j):
        return f"diagonal: {_shown([row[index] for index, row in enumerate(value)])}"
    return "rows: " + "; ".join(map(_shown, value))


def _shown(value: Any) -> str:
    if isinstance(value, Mapping):
        return "; ".join(f"{key}: {_shown(item)}" for key, item in value.items())
    if isinstance(value, list | tuple):
        return ", ".join(map(_shown, value))
    if isinstance(value, bool):
        return "yes" if value else "no"
    return f"{value:.10g}" if isinstance(value, float) else str(value)
