"""A Bayes factor between two NumPyro models."""

from typing import Any

from bnppl.samplers.model_comparison import BayesFactor
from bnppl.views.evidence import qualified


def summary(result: BayesFactor) -> str:
    value, se = result.log_bayes_factor, result.se
    side = f"in favour of the {'first' if value > 0 else 'second'} model"
    reading = side if abs(value) > 3 * se else "which is too near 0 to favour either model"
    return qualified(
        result, f"log Bayes factor {value:+.4f} ± {se:.4f}" + f", {reading}" * result.sound
    )


def tables(result: BayesFactor) -> dict[str, Any]:
    names = ("log_bayes_factor", "se", "sound")
    return {"bayes_factor": [{name: getattr(result, name) for name in names}]}
