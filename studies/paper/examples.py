"""The paper's worked examples, and the negative controls."""

from typing import Any

import numpy as np
from scipy import special, stats

import bnppl
from bnppl import theory
from bnppl.theory import discrete

_FOUR = "[Smoking][PWork|Smoking][MWork|Smoking:PWork][Pressure|Smoking:PWork:MWork]"
CORONARY, MARKS = "example:coronary", "example:marks"
# Data, DAG, prior and control.
CONTROLS: dict[str, tuple[str, str | None, Any, Any]] = {
    "BDeu": (CORONARY, None, None, None),
    "K2": (CORONARY, None, bnppl.DirichletPrior(local="k2"), None),
    "Dirichlet mixture": (CORONARY, None, None, "mixture"),
    "sigmoid, 3 variables": (CORONARY, _FOUR[: _FOUR.rindex("[")], None, "sigmoid"),
    "sigmoid, 4 variables": (CORONARY, _FOUR, None, "sigmoid"),
    "BGe": (MARKS, None, None, None),
    "BGe of 1995": (MARKS, None, bnppl.NormalWishartPrior(formula="1995"), None),
    "BGe of 2002": (MARKS, None, bnppl.NormalWishartPrior(formula="2002"), None),
    "normal-Wishart × f(w_12)": (MARKS, "[ALG][ANL|ALG]", None, "tilted"),
}


def control_verdicts(name: str, seed: int, sample: bool) -> dict[str, Any]:
    """Each level's verdict, and that of `check` where there is a closed form to check."""
    data, dag, prior, control = CONTROLS[name]
    found = bnppl.equivalence(
        data, dag, prior, control=control, sampled_members=4 * sample, seed=seed
    )
    verdicts = {key: at.verdict if at.applies else None for key, at in found.levels.items()}
    gaps = {key: at.max_gap for key, at in found.levels.items()}
    verdicts["integral"] = gaps["integral"] = None
    if sample and control is None:
        checked = bnppl.check(data, dag, prior, method="bridge", seed=seed)
        bridge = checked.estimates["bridge"]
        verdicts["integral"] = bridge.verdict
        gaps["integral"] = checked.log_marginal_likelihood - bridge.log_evidence
    return {"verdicts": verdicts, "gaps": gaps}


def two_binary_variables(seed: int) -> dict[str, float]:
    """Section 4: the empty structure's priors are Beta(α·p(x)) and Beta(α·p(y)). P-values."""
    alpha = 6 * np.array([[0.1, 0.2], [0.3, 0.4]])
    draws = theory.sample_parameters(theory.dirichlet("XY", alpha), "[X][Y]", 4000, seed)
    margins = {"X": alpha.sum(axis=1), "Y": alpha.sum(axis=0)}
    return {n: stats.kstest(draws[n][:, 0], stats.beta(*a).cdf).pvalue for n, a in margins.items()}


def inconsistent_prior(seed: int) -> dict[str, float]:
    """Section 7: p(θ) = c/(θ_x(1 − θ_x)) is independent for X → Y only. Global p-values."""
    prior = theory.JointPrior(
        ("X", "Y"),
        sample=lambda rng, draws: discrete.to_joint(
            [rng.dirichlet([1, 1], draws), rng.dirichlet([1, 1], (draws, 2))]
        ),
        log_density=lambda joint: -np.log(joint.sum(axis=-1)).sum(axis=-1),
        center=np.full((2, 2), 0.25),
    )
    return {
        " → ".join(order): theory.parameter_independence(prior, order, seed=seed).global_p
        for order in ("XY", "YX")
    }


def extra_factor(seed: int) -> dict[str, Any]:
    """Section 8: a factor f(w_12) keeps global independence, but only on two variables."""
    found = {}
    for names in ("XY", "XYZ"):
        n = len(names)
        prior = theory.normal_wishart(names, np.zeros(n), np.eye(n), 1, n + 2)
        tilted = theory.tilted(prior, lambda w12: special.expit(2 * w12))
        found[f"{n} variables"] = theory.parameter_independence(tilted, seed=seed)
    return found
