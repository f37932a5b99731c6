"""The stable names under which records are saved, so that classes may move and be renamed.

Only the classes listed here are ever rebuilt from a file. A change to their fields needs a step
in `io/migration.py`.
"""

import importlib

# Each stable name, with the class that has it.
RECORDS = {
    "score": "scoring.results.Score",
    "score.state_count": "scoring.results.StateCount",
    "hidden.classes": "completion.classes.HiddenClasses",
    "hidden.profile": "completion.classes.Profile",
    "effect": "scoring.effects.Effect",
    "compare": "search.comparison.Comparison",
    "compare.model": "search.comparison.ComparedModel",
    "structures.approximation": "search.results.Approximation",
    "posterior": "fitted.posterior.Posterior",
    "posterior.categorical": "likelihoods.dirichlet.posterior.CategoricalPosterior",
    "posterior.continuous": "likelihoods.normal_wishart.posterior.ContinuousPosterior",
    "posterior.regression": "networks.regression_prior.RegressionPrior",
    "check": "checks.results.Check",
    "check.settings": "checks.results.Settings",
    "check.estimate": "checks.results.Estimate",
    "check.family": "checks.results.FamilyEstimate",
    "check.diagnostics": "checks.results.Diagnostics",
    "check.class": "checks.results.ClassCheck",
    "check.member": "checks.results.MemberGap",
    "check.raw_rows": "checks.results.RawRowCheck",
    "check.inputs": "checks.results.InputCheck",
    "check.trace": "checks.results.BlockTrace",
    "check.draws": "samplers.arviz_compat.PosteriorDraws",
    "check.nested_path": "samplers.estimate.NestedPath",
    "equivalence": "checks.equivalence.results.Equivalence",
    "equivalence.level": "checks.equivalence.results.Level",
    "equivalence.member": "checks.equivalence.results.Member",
    "structures": "search.results.Structures",
    "structures.class": "search.results.StructureClass",
    "structures.link": "search.results.Link",
    "structures.diagnostics": "search.results.ChainDiagnostics",
    "structures.prediction": "search.results.Prediction",
    "sensitivity": "sweeps.results.Sensitivity",
    "sensitivity.flip": "sweeps.results.Flip",
    "sensitivity.arc": "sweeps.results.ArcFinding",
    "sensitivity.parameter": "sweeps.results.ParameterFinding",
    "sensitivity.integrated": "sweeps.results.Integrated",
    "sensitivity.derivative": "sweeps.results.Derivative",
    "sensitivity.units": "sweeps.results.UnitCheck",
    "sensitivity.verification": "sweeps.results.Verification",
    "worst_case": "sweeps.worst_case.results.WorstCase",
    "worst_case.breakdown": "sweeps.worst_case.results.Breakdown",
    "worst_case.node_bounds": "sweeps.worst_case.results.NodeBounds",
    "worst_case.contamination": "sweeps.worst_case.results.Contamination",
    "worst_case.witness": "sweeps.worst_case.results.Witness",
    "worst_case.probability": "sweeps.worst_case.results.ProbabilityBounds",
    "assumptions": "criticism.findings.Assumptions",
    "assumptions.finding": "criticism.findings.Finding",
    "assumptions.panel": "criticism.findings.Panel",
    "assumptions.arc": "criticism.findings.ArcBayesFactor",
    "assumptions.relaxed": "criticism.findings.RelaxedFit",
    "assumptions.hidden_cause": "criticism.findings.HiddenCause",
    "assumptions.loo": "criticism.findings.LeaveOneOut",
    "assumptions.predictive": "criticism.findings.PredictiveCheck",
    "audit": "auditing.results.Audit",
    "audit.case": "auditing.results.CaseResult",
    "audit.finding": "auditing.results.Departure",
    "audit.bridge": "auditing.results.BridgeEstimate",
    "report": "reporting.results.Report",
    "evidence": "samplers.evidence.Evidence",
    "evidence.pointwise": "samplers.pointwise.PointwiseLikelihood",
    "bayes_factor": "samplers.model_comparison.BayesFactor",
    "model_probabilities": "samplers.model_comparison.ModelProbabilities",
}
_NAMES = {f"bnppl.{home}": name for name, home in RECORDS.items()}


def record_name(kind: type) -> str | None:
    return _NAMES.get(f"{kind.__module__}.{kind.__qualname__}")


def record_class(name: str) -> type:
    if name not in RECORDS:
        raise ValueError(f"this version has no record {name!r}")
    module, _, attribute = RECORDS[name].rpartition(".")
    return getattr(importlib.import_module(f"bnppl.{module}"), attribute)
