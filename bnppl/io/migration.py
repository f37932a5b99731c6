"""Bringing a result that was saved in an earlier format up to date. No other module knows them.

The steps work on the JSON of `storage.encode`, and so depend on none of today's classes. Each looks
at what a record holds, and not at the format's number: a result that was opened and saved again by
a later release has that release's number, and still lacks what the first one did not record.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from bnppl.graph import DAG

Fields = dict[str, Any]
Arrays = dict[str, np.ndarray]

# Format 1 named a record by the path of its class.
_FORMAT_1_NAMES = {
    "bnppl.exact.score.Score": "score",
    "bnppl.fitted.posterior.Posterior": "posterior",
    "bnppl.fitted.categorical.CategoricalPosterior": "posterior.categorical",
    "bnppl.fitted.continuous.ContinuousPosterior": "posterior.continuous",
    "bnppl.priors.normal_wishart.RegressionPrior": "posterior.regression",
    "bnppl.checks.check_result.Check": "check",
    "bnppl.checks.settings.Settings": "check.settings",
    "bnppl.checks.check_result.Estimate": "check.estimate",
    "bnppl.checks.check_result.FamilyEstimate": "check.family",
    "bnppl.checks.check_result.Diagnostics": "check.diagnostics",
    "bnppl.checks.check_result.ClassCheck": "check.class",
    "bnppl.checks.check_result.MemberGap": "check.member",
    "bnppl.checks.check_result.Tie": "check.raw_rows",
    "bnppl.checks.check_result.BlockTrace": "check.trace",
    "bnppl.checks.check_result.Posterior": "check.draws",
    "bnppl.samplers.estimate.NestedPath": "check.nested_path",
    "bnppl.checks.equivalence_result.Equivalence": "equivalence",
    "bnppl.checks.equivalence_levels.Level": "equivalence.level",
    "bnppl.checks.equivalence_result.Member": "equivalence.member",
    "bnppl.search.results.Structures": "structures",
    "bnppl.search.results.StructureClass": "structures.class",
    "bnppl.search.results.Link": "structures.link",
    "bnppl.search.results.ChainDiagnostics": "structures.diagnostics",
    "bnppl.search.results.Prediction": "structures.prediction",
    "bnppl.sweeps.results.Sensitivity": "sensitivity",
    "bnppl.sweeps.results.Flip": "sensitivity.flip",
    "bnppl.sweeps.results.ArcFinding": "sensitivity.arc",
    "bnppl.sweeps.results.ParameterFinding": "sensitivity.parameter",
    "bnppl.sweeps.results.Integrated": "sensitivity.integrated",
    "bnppl.sweeps.results.Derivative": "sensitivity.derivative",
    "bnppl.sweeps.results.UnitCheck": "sensitivity.units",
    "bnppl.sweeps.results.Verification": "sensitivity.verification",
    "bnppl.criticism.findings.Assumptions": "assumptions",
    "bnppl.criticism.findings.Finding": "assumptions.finding",
    "bnppl.criticism.findings.Panel": "assumptions.panel",
    "bnppl.criticism.findings.ArcWeight": "assumptions.arc",
    "bnppl.criticism.findings.RelaxedFit": "assumptions.relaxed",
    "bnppl.criticism.findings.LeaveOneOut": "assumptions.loo",
    "bnppl.criticism.findings.PredictiveCheck": "assumptions.predictive",
    "bnppl.auditing.results.Audit": "audit",
    "bnppl.auditing.results.CaseResult": "audit.case",
    "bnppl.auditing.results.Finding": "audit.finding",
    "bnppl.auditing.results.Sampled": "audit.bridge",
    "bnppl.pages.report_result.Report": "report",
}

_EMPTY_DICT: Fields = {"dict": {}}
# The fields that came later and have no default, with what their absence meant.
_ADDED_FIELDS: dict[str, Fields] = {
    "score": {"se": 0.0, "family_se": _EMPTY_DICT},
    "check": {
        "se": 0.0,
        "family_se": _EMPTY_DICT,
        "inputs": None,
        "hidden": [],
        "left_out": _EMPTY_DICT,
    },
    "check.diagnostics": {"max_doubling_z": None, "resolution": None, "stand_ins": 0},
    "structures": {"given": None},
    "structures.class": {"se": 0.0},
    "sensitivity": {"se": 0.0, "worst_case": None},
    "assumptions": {
        "advised_likelihood": [],
        "next_step": "",
        "hidden_causes": [],
        "constraints": _EMPTY_DICT,
        "settings": _EMPTY_DICT,
    },
    "report": {
        "structures": None,
        "structure_class": None,
        "constraints": _EMPTY_DICT,
        "left_out": _EMPTY_DICT,
    },
    "evidence": {"failures": [], "integrated_out": [], "shared_improper": []},
}
_RESPELLED = {"student_t", "varying_variance", "negative_binomial"}
_PLOTTED_BY_ROW = {
    *("normality", "outliers", "constant_variance", "linearity", "additivity"),
    *("independence", "serial_dependence"),
}


def migrate(tree: Any, arrays: Arrays) -> Any:
    """The tree as today's format has it. The `arrays` that it names are changed in place."""
    match tree:
        case list():
            return [migrate(item, arrays) for item in tree]
        case {"list": items}:
            return {"list": migrate(items, arrays)}
        case {"pairs": items}:
            return {"pairs": migrate(items, arrays)}
        case {"dict": dict(items)}:
            return {"dict": {key: migrate(item, arrays) for key, item in items.items()}}
        case {"diagonal": entries}:
            return {"dict": {"diagonal": {"list": entries}}}
        case {"record": str(), "fields": dict(stored)}:
            name = stable_name(tree)
            fields = {key: migrate(item, arrays) for key, item in stored.items()}
            fields = _ADDED_FIELDS.get(name, {}) | fields
            if "prior" in fields:
                _label_prior(fields["prior"]["dict"])
            if name in _STEPS:
                _STEPS[name](fields, arrays)
            return {"record": name, "fields": fields}
    return tree


def stable_name(record: Mapping[str, Any]) -> str:
    """The name in `core.records` of a record that was saved in any format."""
    if "module" not in record:
        return record["record"]
    path = f"{record['module']}.{record['record']}"
    return _FORMAT_1_NAMES.get(path, path)


def _label_prior(prior: Fields) -> None:
    """Format 1 lacks two labels, without which its results match no later one in a report."""
    is_built_in = "ess" in prior or "alpha_mu" in prior
    prior.setdefault("depends_on_data", False if is_built_in else None)
    is_equivalent = prior.get("local_prior") != "k2"
    prior.setdefault("likelihood_equivalent", is_equivalent if is_built_in else None)


def _structures(fields: Fields, arrays: Arrays) -> None:
    """An arc that was not allowed had a probability of 0."""
    links = [link["fields"] for link in fields["arcs"]]
    barred = {(link["tail"], link["head"]) for link in links if not link.get("allowed", True)}
    if fields.get("data_sha256") is None:  # format 1 had neither the hash nor `allowed`
        fields["data_sha256"] = ""
        barred = _ruled_out(fields)
    never_adjacent = {(tail, head) for tail, head in barred if (head, tail) in barred}
    for key, pairs in (("arcs", barred), ("adjacencies", never_adjacent)):
        for link in (record["fields"] for record in fields[key]):
            link.pop("allowed", None)
            if (link["tail"], link["head"]) in pairs:
                link["probability"] = None


def _sensitivity(fields: Fields, arrays: Arrays) -> None:
    """A search listed some arcs that no structure could have, as robustly absent."""
    if fields["question"] != "winner":
        return
    barred = _ruled_out(fields)
    kept = [_ends(arc) not in barred for arc in fields["arcs"]]
    integrated = [parameter["fields"]["integrated"] for parameter in fields["parameters"]]
    for owner in (fields, *(record["fields"] for record in integrated + fields["derivatives"])):
        name = owner["values"]["array"]
        arrays[name] = arrays[name].compress(kept, axis=-1)
    fields["arcs"] = [arc for arc in fields["arcs"] if _ends(arc) not in barred]
    if fields["worst_case"]:
        worst = fields["worst_case"]["fields"]
        worst["arc_probabilities"] = [
            arc for arc in worst["arc_probabilities"] if _ends(arc) not in barred
        ]


def _ends(arc: Fields) -> tuple[str, str]:
    return arc["fields"]["tail"], arc["fields"]["head"]


def _ruled_out(search: Fields) -> set[tuple[str, str]]:
    """Those of a search's `arcs` that no structure could have, by the rules of format 1."""
    rules, prior = search["constraints"]["dict"], search["prior"]["dict"]
    categorical = prior.get("states", _EMPTY_DICT)["dict"]
    is_conjugate = "likelihoods" not in prior
    arcs = set(map(_ends, search["arcs"]))
    nodes = {node for arc in (*arcs, *rules["require"]) for node in arc}
    required = DAG.from_arcs(map(tuple, rules["require"]), sorted(nodes))
    return {
        (tail, head)
        for tail, head in arcs - set(required.arcs)
        if [tail, head] in rules["forbid"]
        or head in rules["roots"]
        or tail in rules["leaves"]
        or len(required.parents(head)) >= rules["max_parents"]
        or head in required.ancestral_set([tail])
        or (is_conjugate and head in categorical and tail not in categorical)
    }


def _report(fields: Fields, arrays: Arrays) -> None:
    """The reasons why parts are absent were kept in two fields."""
    fields["left_out"] = {"dict": fields.pop("not_run")["dict"] | fields["left_out"]["dict"]}


def _relaxation(fields: Fields, arrays: Arrays) -> None:
    """Kinds of likelihood had a second spelling here."""
    if fields["relaxation"] in _RESPELLED:
        fields["relaxation"] = fields["relaxation"].replace("_", "-")


def _finding(fields: Fields, arrays: Arrays) -> None:
    """Plots of single rows were not marked as such, and would be written to files."""
    if fields["assumption"] not in _PLOTTED_BY_ROW or fields["panel"] is None:
        return
    panel = fields["panel"]["fields"]
    if panel["style"] == "points" and not panel.get("pooled") and not panel.get("sizes"):
        points = panel["y"]["array"]
        arrays[f"{points}.sizes"] = np.ones(len(arrays[points]), int)
        panel["sizes"] = {"array": f"{points}.sizes"}


def _evidence(fields: Fields, arrays: Arrays) -> None:
    """The sites with a value for each row were not listed, so any with an axis could be one."""
    if fields.get("row_sites") is None:
        draws = fields["draws"]["dict"]
        fields["row_sites"] = [site for site in draws if arrays[draws[site]["array"]].ndim > 2]


_STEPS: dict[str, Callable[[Fields, Arrays], None]] = {
    "structures": _structures,
    "sensitivity": _sensitivity,
    "report": _report,
    "assumptions.arc": _relaxation,
    "assumptions.relaxed": _relaxation,
    "assumptions.finding": _finding,
    "evidence": _evidence,
}
