"""The stable names under which records are saved, so that classes may move and be renamed.

Only the classes listed here are ever rebuilt from a file. A new field needs a default.
"""

import importlib

# Stable name: (the class today, the class as format 1 named it).
RECORDS = {
    "score": ("scoring.results.Score", "exact.score.Score"),
    "score.state_count": ("scoring.results.StateCount", None),
    "hidden.classes": ("completion.classes.HiddenClasses", None),
    "hidden.profile": ("completion.classes.Profile", None),
    "effect": ("scoring.effects.Effect", None),
    "compare": ("search.comparison.Comparison", None),
    "compare.model": ("search.comparison.ComparedModel", None),
    "structures.approximation": ("search.results.Approximation", None),
    "posterior": ("fitted.posterior.Posterior", "fitted.posterior.Posterior"),
    "posterior.categorical": (
        "likelihoods.dirichlet.posterior.CategoricalPosterior",
        "fitted.categorical.CategoricalPosterior",
    ),
    "posterior.continuous": (
        "likelihoods.normal_wishart.posterior.ContinuousPosterior",
        "fitted.continuous.ContinuousPosterior",
    ),
    "posterior.regression": (
        "networks.regression_prior.RegressionPrior",
        "priors.normal_wishart.RegressionPrior",
    ),
    "check": ("checks.results.Check", "checks.check_result.Check"),
    "check.settings": ("checks.results.Settings", "checks.settings.Settings"),
    "check.estimate": ("checks.results.Estimate", "checks.check_result.Estimate"),
    "check.family": ("checks.results.FamilyEstimate", "checks.check_result.FamilyEstimate"),
    "check.diagnostics": ("checks.results.Diagnostics", "checks.check_result.Diagnostics"),
    "check.class": ("checks.results.ClassCheck", "checks.check_result.ClassCheck"),
    "check.member": ("checks.results.MemberGap", "checks.check_result.MemberGap"),
    "check.raw_rows": ("checks.results.RawRowCheck", "checks.check_result.Tie"),
    "check.inputs": ("checks.results.InputCheck", None),
    "check.trace": ("checks.results.BlockTrace", "checks.check_result.BlockTrace"),
    "check.draws": ("samplers.arviz_compat.PosteriorDraws", "checks.check_result.Posterior"),
    "check.nested_path": ("samplers.estimate.NestedPath", "samplers.estimate.NestedPath"),
    "equivalence": (
        "checks.equivalence.results.Equivalence",
        "checks.equivalence_result.Equivalence",
    ),
    "equivalence.level": ("checks.equivalence.results.Level", "checks.equivalence_levels.Level"),
    "equivalence.member": ("checks.equivalence.results.Member", "checks.equivalence_result.Member"),
    "structures": ("search.results.Structures", "search.results.Structures"),
    "structures.class": ("search.results.StructureClass", "search.results.StructureClass"),
    "structures.link": ("search.results.Link", "search.results.Link"),
    "structures.diagnostics": (
        "search.results.ChainDiagnostics",
        "search.results.ChainDiagnostics",
    ),
    "structures.prediction": ("search.results.Prediction", "search.results.Prediction"),
    "sensitivity": ("sweeps.results.Sensitivity", "sweeps.results.Sensitivity"),
    "sensitivity.flip": ("sweeps.results.Flip", "sweeps.results.Flip"),
    "sensitivity.arc": ("sweeps.results.ArcFinding", "sweeps.results.ArcFinding"),
    "sensitivity.parameter": ("sweeps.results.ParameterFinding", "sweeps.results.ParameterFinding"),
    "sensitivity.integrated": ("sweeps.results.Integrated", "sweeps.results.Integrated"),
    "sensitivity.derivative": ("sweeps.results.Derivative", "sweeps.results.Derivative"),
    "sensitivity.units": ("sweeps.results.UnitCheck", "sweeps.results.UnitCheck"),
    "sensitivity.verification": ("sweeps.results.Verification", "sweeps.results.Verification"),
    "worst_case": ("sweeps.worst_case.results.WorstCase", None),
    "worst_case.breakdown": ("sweeps.worst_case.results.Breakdown", None),
    "worst_case.node_bounds": ("sweeps.worst_case.results.NodeBounds", None),
    "worst_case.contamination": ("sweeps.worst_case.results.Contamination", None),
    "worst_case.witness": ("sweeps.worst_case.results.Witness", None),
    "worst_case.probability": ("sweeps.worst_case.results.ProbabilityBounds", None),
    "assumptions": ("criticism.findings.Assumptions", "criticism.findings.Assumptions"),
    "assumptions.finding": ("criticism.findings.Finding", "criticism.findings.Finding"),
    "assumptions.panel": ("criticism.findings.Panel", "criticism.findings.Panel"),
    "assumptions.arc": ("criticism.findings.ArcBayesFactor", "criticism.findings.ArcWeight"),
    "assumptions.relaxed": ("criticism.findings.RelaxedFit", "criticism.findings.RelaxedFit"),
    "assumptions.hidden_cause": ("criticism.findings.HiddenCause", None),
    "assumptions.loo": ("criticism.findings.LeaveOneOut", "criticism.findings.LeaveOneOut"),
    "assumptions.predictive": (
        "criticism.findings.PredictiveCheck",
        "criticism.findings.PredictiveCheck",
    ),
    "audit": ("auditing.results.Audit", "auditing.results.Audit"),
    "audit.case": ("auditing.results.CaseResult", "auditing.results.CaseResult"),
    "audit.finding": ("auditing.results.Departure", "auditing.results.Finding"),
    "audit.bridge": ("auditing.results.BridgeEstimate", "auditing.results.Sampled"),
    "report": ("reporting.results.Report", "pages.report_result.Report"),
    "evidence": ("samplers.evidence.Evidence", None),
    "evidence.pointwise": ("samplers.pointwise.PointwiseLikelihood", None),
    "bayes_factor": ("samplers.model_comparison.BayesFactor", None),
    "model_probabilities": ("samplers.model_comparison.ModelProbabilities", None),
}
_NAMES = {f"bnppl.{home}": name for name, (home, _) in RECORDS.items()}
_ALIASES = {f"bnppl.{old}": name for name, (_, old) in RECORDS.items() if old}


def record_name(kind: type) -> str | None:
    return _NAMES.get(f"{kind.__module__}.{kind.__qualname__}")


def record_class(name: str) -> type:
    """The class for a stable name, or for the dotted path that format 1 saved in its place."""
    if (stable := _ALIASES.get(name, name)) not in RECORDS:
        raise ValueError(f"this version has no record {name!r}")
    module, _, attribute = RECORDS[stable][0].rpartition(".")
    return getattr(importlib.import_module(f"bnppl.{module}"), attribute)
