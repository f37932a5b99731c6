"""The options that state the parameter prior."""

from types import SimpleNamespace
from typing import Any

import click

from bnppl.cli.options import choice, number, option_group, repeatable
from bnppl.core.errors import InputError
from bnppl.likelihoods.binding import MixedPrior
from bnppl.likelihoods.choices import REGRESSIONS, RELAXATIONS
from bnppl.likelihoods.dirichlet.prior import LOCAL_RULES, DirichletPrior
from bnppl.likelihoods.normal_wishart.prior import NormalWishartPrior

_BY_NODE = "[NODE=]NUMBER"


def _prior(prior_network: tuple[str, ...], **given: Any) -> MixedPrior:
    o = SimpleNamespace(**given)
    discrete, gaussian = _networks(prior_network) if prior_network else (None, None)
    mean, scale = _value(o.prior_mean), _value(o.prior_scale)
    return MixedPrior(
        DirichletPrior(o.ess, o.local_prior, discrete, o.network_weight, o.prior_floor),
        NormalWishartPrior(o.alpha_mu, o.alpha_w, mean, scale, o.preset, o.formula, gaussian),
        o.likelihood,
        o.effect_scale,
    )


def _networks(paths: tuple[str, ...]) -> tuple[Any, Any]:
    """The discrete network and the Gaussian one. A mixed table can have both."""
    from bnppl.networks.discrete import DiscreteNetwork
    from bnppl.networks.gaussian import GaussianNetwork
    from bnppl.networks.read import read_network

    networks = {type(network): network for network in map(read_network, paths)}
    if len(networks) < len(paths):
        raise InputError("--prior-network takes at most one discrete and one Gaussian network.")
    return networks.get(DiscreteNetwork), networks.get(GaussianNetwork)


def _value(text: str | None) -> Any:
    try:
        return None if text is None else float(text)
    except ValueError:
        return text


prior_options = option_group(
    "prior",
    _prior,
    repeatable(
        "--likelihood",
        "regression|NODE=KIND",
        "regression gives every node a linear or logistic regression, with parents of any type. "
        f"KIND is one of {', '.join((*REGRESSIONS, *RELAXATIONS))}. Repeat it for other nodes. "
        "[default: the conjugate models]",
    ),
    repeatable(
        "--effect-scale",
        _BY_NODE,
        "The prior standard deviation of a regression's effects. [default: 1]",
    ),
    repeatable(
        "--ess",
        _BY_NODE,
        "α, the equivalent sample size of the Dirichlet prior. NODE=NUMBER, or a JSON file of "
        "those, gives a node its own; repeat it for others. [default: 1]",
    ),
    repeatable(
        "--alpha-mu",
        _BY_NODE,
        "α_μ, the equivalent sample size for the Gaussian mean. [default: 1]",
    ),
    repeatable(
        "--alpha-w",
        _BY_NODE,
        "α_W, the Wishart degrees of freedom, for n continuous columns. [default: n + 2, or "
        "n + α_μ + 1 with --preset bidag]",
    ),
    click.option(
        "--prior-mean",
        metavar="MEAN",
        help="μ_0: sample, a number, or a JSON file with a vector. [default: sample]",
    ),
    click.option(
        "--prior-scale",
        metavar="SCALE",
        help="T_0: sample, a number t for t·I, or a JSON file with a matrix. [default: sample]",
    ),
    repeatable(
        "--prior-network",
        "FILE",
        "Centre the prior on this network: BIF, XMLBIF, NET, XDSL, or linear-Gaussian JSON.",
    ),
    number("--network-weight", 1.0, "The share of a discrete prior network; the rest is uniform."),
    click.option(
        "--prior-floor",
        type=float,
        help="Raise a discrete prior network's probabilities to at least this, such as 1e-6.",
    ),
    click.option(
        "--preset",
        type=click.Choice(["bnlearn", "bidag"], case_sensitive=False),
        help="Take that tool's defaults for μ_0 and T_0.",
    ),
    choice(
        "--local-prior",
        " ".join(["bde", *LOCAL_RULES]),
        "k2 sets every α_ijk to 1 and bdj to 1/2. bds spreads α over the parent configurations "
        "that occur. None of these three is likelihood equivalent.",
        case_sensitive=False,
    ),
    choice(
        "--formula", "2014 1995 2002", "1995 and 2002 are wrong, and serve as negative controls."
    ),
)
