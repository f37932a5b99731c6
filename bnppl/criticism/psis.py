"""PSIS-LOO and LOO-PIT from ArviZ, whose 0.x and 1.x releases differ in form."""

import warnings

import numpy as np

from bnppl.core.arrays import Floats
from bnppl.samplers.arviz_compat import arviz, inference_data, is_legacy


def psis_loo(
    observed: Floats, log_likelihood: Floats, replicated: Floats, *, with_pit: bool
) -> tuple[Floats, Floats, Floats]:
    """Each row's elpd, Pareto k and PIT, from independent draws shaped (draws, rows)."""
    az = arviz()
    data = inference_data(
        {
            "posterior": {"fit": log_likelihood.sum(axis=1)[None]},
            "log_likelihood": {"x": log_likelihood[None]},
            "posterior_predictive": {"x": replicated[None]},
            "observed_data": {"x": observed},
        }
    )
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # large Pareto k is counted and reported with the result
        loo = az.loo(data, pointwise=True, reff=1.0)
        if not with_pit:
            pit = np.zeros(0)
        else:
            pit = az.loo_pit(data, y="x") if is_legacy() else az.loo_pit(data)["x"]
    elpd = loo.loo_i if is_legacy() else loo.elpd_i
    return np.asarray(elpd), np.asarray(loo.pareto_k), np.asarray(pit)
