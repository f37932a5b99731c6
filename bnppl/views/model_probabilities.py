"""The posterior probabilities of several NumPyro models."""

from typing import Any

from bnppl.core.text import columns
from bnppl.samplers.model_comparison import ModelProbabilities
from bnppl.views.evidence import qualified


def summary(result: ModelProbabilities) -> str:
    rows = [
        (
            name,
            f"{result.prior[name]:.3g}",
            f"{result.log_evidence[name]:.4f}",
            f"{p:.4g}",
            f"{result.se[name]:.2g}",
        )
        for name, p in result.probabilities.items()
    ]
    table = columns(
        [("model", "prior", "log evidence", "probability", "std. error"), *rows], "<>>>>"
    )
    return qualified(result, f"Posterior probabilities of {len(rows)} models", table)


def tables(result: ModelProbabilities) -> dict[str, Any]:
    rows = [
        {"model": name, "prior": result.prior[name], "log_evidence": result.log_evidence[name]}
        | {"probability": probability, "se": result.se[name]}
        for name, probability in result.probabilities.items()
    ]
    return {"models": rows}
