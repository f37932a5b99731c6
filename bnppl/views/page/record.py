"""The data's hash, the resolved prior, the seed, the versions and the command."""

import re
import sys
from collections.abc import Iterator, Mapping
from typing import Any

from bnppl.core.text import joined
from bnppl.reporting.results import Report, parts_of
from bnppl.views.page.elements import Bullets, Code, Element, Facts, Heading, Text
from bnppl.views.page.standing import rules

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
    parts = parts_of(report)
    seeds = {name: part.seed for name, part in parts.items()}
    versions = "Versions" if report.command else "Versions when the page was made"
    if notes := [note for note in report.notes if note not in report.warnings]:
        yield Heading("Notes on the input")
        yield Bullets(notes)
    yield Heading("Settings")
    yield Facts(
        [
            ("Data", f"{report.source}; {report.rows:,} rows used"),
            ("SHA-256 of the table", report.data_sha256),
            ("DAG", str(report.check.dag)),
            *([("Chosen for this table", report.chosen)] if report.chosen else []),
            *_constraints(report),
            ("Seed", _shown(report.seed if len(set(seeds.values())) == 1 else seeds)),
            *((name, _shown(_stated(own))) for name, own in _settings(report)),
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
    yield from _commands(report)


def _stated(settings: Mapping[str, Any]) -> dict[str, Any]:
    return {name: own for name, own in settings.items() if own is not None and name != "seed"}


def _constraints(report: Report) -> Iterator[tuple[str, str]]:
    """In full, and for each part if they differ."""
    parts = {name: part for name, part in parts_of(report).items() if name != "check"}
    stated = {name: {**part.constraints, "max_parents": None} for name, part in parts.items()}
    words = {name: "; ".join(rules(own, sys.maxsize)) or "none" for name, own in stated.items()}
    if len(set(words.values())) > 1:
        yield from ((f"Constraints of {name}", text) for name, text in words.items())
    else:
        yield "Constraints", "; ".join(rules(report.constraints, sys.maxsize)) or "none"


def _settings(report: Report) -> Iterator[tuple[str, Mapping[str, Any]]]:
    yield "Check", vars(report.check.settings)
    if searched := report.structures:
        run = searched.diagnostics
        yield (
            "Search",
            {
                "method": searched.method,
                "max_parents": searched.constraints["max_parents"],
                "structure_prior": _structure_prior(searched.structure_prior),
                "chains": run and run.chains,
                "draws": run and run.draws,
            },
        )
    if swept := report.sensitivity:
        worst = swept.worst_case
        yield (
            "Sensitivity",
            {
                **{own.symbol: f"{own.low:g} to {own.high:g}" for own in swept.parameters},
                "grid points": len(swept.grid),
                "hyperprior": swept.parameters[0].integrated.hyperprior,
                "versus": swept.versus,
                "max_parents": swept.constraints.get("max_parents"),
                "structure_prior": _structure_prior(swept.structure_prior),
                "verify": swept.verdict is not None,
                "worst_case": worst is not None,
                "structure_factor": worst and worst.structure_factor,
            },
        )
    if tested := report.assumptions:
        yield (
            "Assumptions",
            {"false_alarm_rate": tested.false_alarm_rate, "quick": tested.quick, **tested.settings},
        )


def _structure_prior(described: Mapping[str, Any]) -> str:
    beliefs = [f"{tail}→{head} {belief:g}" for tail, head, belief in described.get("beliefs", ())]
    around = ["→".join(arc) for arc in described.get("around", ())]
    extra = {"beliefs": beliefs, "around": around}
    return described["summary"] + "".join(f" ({k}: {_shown(v)})" for k, v in extra.items() if v)


def _commands(report: Report) -> Iterator[Element]:
    command, parts = report.command, parts_of(report)
    if command is None:
        yield Text(
            "This page was put together from results that were run separately. Run each again, "
            "and give their directories to “bnppl report”."
        )
        if unknown := [name for name, part in parts.items() if part.command is None]:
            yield Text(f"No command was recorded for {joined(unknown)}. Use the settings above.")
        command = "\n".join(part.command for part in parts.values() if part.command)
    if command:
        yield Code(command, "command")
    if re.search(r"(?m)^bnppl \w+ - ", command) or "data=data" in command:
        yield Text("The table was not read from a named file. Supply the one hashed above.")
    for name in re.findall(r"(?m)^    (\w+)=\1,$", command):
        if name != "data":
            yield Text(f"“{name}” was a Python object with no short spelling. Supply the same one.")


def _entry(key: str, value: Any) -> str:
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
