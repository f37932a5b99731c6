"""The assumptions that are checked, and the words used for each."""

import math
from typing import Literal, NamedTuple


class Assumption(NamedTuple):
    title: str
    effect: str  # what `effect` and `missed` measure
    next_step: str  # what to do about a violation
    about: Literal["data", "prior"] = "data"
    gross: float = math.inf  # a test that could miss an effect of this size shows nothing


_SHARE = "share of the node's remaining variation explained"
_NATS = "log Bayes factor"

ASSUMPTIONS = {
    "normality": Assumption(
        "Normal residuals",
        "largest gap between the residuals' distribution function and the normal one",
        "Transform the column (take logs of a positive, skewed one), or use Student-t noise.",
    ),
    "constant_variance": Assumption(
        "Constant variance",
        "ratio of residual standard deviations, one standard deviation of a parent apart",
        "Take logs if the spread grows with the mean, or let the variance vary with the parents.",
    ),
    "linearity": Assumption(
        "Linear mean",
        _SHARE,
        "Transform the node or its parents until the plot is flat, or use a nonlinear mean.",
    ),
    "outliers": Assumption(
        "Residuals of ordinary size",
        "largest residual, in standard deviations",
        "Look at these rows for recording errors. If they are real, use Student-t noise.",
    ),
    "additivity": Assumption(
        "Effects that add",
        _SHARE,
        "Add the product of those two parents as a column, or score their groups apart.",
    ),
    "calibration": Assumption(
        "Calibrated predictions",
        _SHARE,
        "Transform its parents, or look for one that is missing.",
    ),
    "overdispersion": Assumption(
        "Poisson variance",
        "ratio of the variance to the mean, given the parents",
        "Use a negative binomial if the variance is too large, and an ordinal or linear "
        "likelihood if it is too small.",
    ),
    "excess_zeros": Assumption(
        "Expected number of zeros",
        "share of the rows that are 0, less the expected share",
        "Group the counts into levels, with 0 as one of them, and use an ordinal likelihood.",
    ),
    "proportional_odds": Assumption(
        "Proportional odds",
        _SHARE,
        "Merge some of its levels, or use a logistic likelihood, which ignores their order.",
    ),
    "dropped_rows": Assumption(
        "Dropped rows like the kept ones",
        "share of the column's variation that is explained by whether a row was dropped",
        "The results describe the kept rows only. Leave out the columns with missing cells, and "
        "see whether your conclusions change.",
    ),
    "independence": Assumption(
        "Independences of the DAG",
        _SHARE,
        "Add the strongest missing arc and run again, or search with `bnppl structures`.",
    ),
    "drift": Assumption(
        "Same parameters from first row to last",
        _SHARE,
        "Score the periods apart, or add the period as a parent. Serial dependence also looks "
        "like drift.",
    ),
    "serial_dependence": Assumption(
        "Independence of neighbouring rows",
        "correlation between neighbouring rows",
        "The score takes the rows as independent. Thin them, or add the previous row's values as "
        "parents.",
    ),
    "groups": Assumption(
        "Same parameters in all groups",
        _SHARE,
        "Add the group as a parent of these nodes, or score each group apart. If the groups are "
        "experiments, use `intervened`.",
    ),
    "likelihood_equivalence": Assumption(
        "Likelihood equivalence",
        _NATS,
        "Take the favoured direction as a hint only: a wrong relaxed model also favours one.",
    ),
    "prior_conflict": Assumption(
        "Prior compatible with the data",
        "distance of the data from the prior's centre, as a normal deviate",
        "Check the prior's centre and units, or weaken it. `bnppl sensitivity` shows what "
        "depends on it.",
        about="prior",
    ),
    "common_ess": Assumption(
        "One α for all nodes",
        "factor between the node's own best α and that of the other nodes",
        "No single α suits all nodes. Give a node its own with `ess='NODE=α'`, or see which arcs "
        "depend on it with `bnppl sensitivity` and `worst_case`.",
        about="prior",
        gross=100,
    ),
    "local_parameter_independence": Assumption(
        "Parameter independence within a node",
        _NATS,
        "The parent configurations resemble each other, so the score overcharges for parents.",
        about="prior",
    ),
    "global_parameter_independence": Assumption(
        "Parameter independence across nodes",
        _NATS,
        "The nodes resemble each other. State what they share in a `network`.",
        about="prior",
    ),
}

RELAXATIONS = {
    "student-t": "Student-t noise",
    "varying-variance": "varying variance",
    "nonlinear": "a nonlinear mean",
    "interactions": "interactions between its parents",
    "flexible": "curves and interactions",
    "negative-binomial": "a negative binomial",
    "logistic": "unordered levels",
    "likelihoods": "the relaxed likelihoods",
    "log": "a log transform",
    "group": "group-specific parameters",
    "first_rows": "one row for each subject",
    "hierarchical": "a hierarchical prior within the node",
    "hierarchical_nodes": "a hierarchical prior across nodes",
    "added_arc": "the missing arc",
    "periods": "parameters for each period",
    "lagged": "dependence on the previous row",
    "own_ess": "a prior of the node's own strength",
}
