"""The options that state the parameter prior."""

from types import SimpleNamespace
from typing import Any

import click
from click.core import ParameterSource

from bnppl.cli.options import choice, number, option_group, repeatable, stacked
from bnppl.core.errors import InputError
from bnppl.likelihoods.binding import MixedPrior
from bnppl.likelihoods.choices import REGRESSIONS, RELAXATIONS
from bnppl.likelihoods.dirichlet.prior import LOCAL_RULES, MARGINALS, DirichletPrior
from bnppl.likelihoods.normal_wishart.prior import NormalWishartPrior

_BY_NODE = "[NODE=]NUMBER"


def _prior(**given: Any) -> MixedPrior | None:
    """None if no option states a conjugate prior, so that the model is left to be chosen."""
    source = click.get_current_context().get_parameter_source
    if all(source(name) is ParameterSource.DEFAULT for name in given):
        return None
    o = SimpleNamespace(**given)
    discrete, gaussian = _networks(o.prior_network) if o.prior_network else (None, None)
    mean, scale = _value(o.prior_mean), _value(o.prior_scale)
    return MixedPrior(
        DirichletPrior(o.ess, o.local_prior, discrete, o.network_weight, o.prior_floor),
        NormalWishartPrior(o.alpha_mu, o.alpha_w, mean, scale, o.preset, o.formula, gaussian),
    )


def _networks(paths: tuple[str, ...]) -> tuple[Any, Any]:
    """The discrete network and the Gaussian one. A mixed table can have both."""
    from bnppl.networks.discrete import DiscreteNetwork
    from bnppl.networks.gaussian import GaussianNetwork
    from bnppl.networks.read import read_network

    networks: dict[type, Any] = {}
    for path in paths:
        network = path if path == MARGINALS else read_network(path)
        networks[DiscreteNetwork if path == MARGINALS else type(network)] = network
    if len(networks) < len(paths):
        raise InputError("--prior-network takes at most one discrete and one Gaussian network.")
    return networks.get(DiscreteNetwork), networks.get(GaussianNetwork)


def _value(text: str | None) -> Any:
    try:
        return None if text is None else float(text)
    except ValueError:
        return text


_likelihood_options = stacked(
    repeatable(
        "--likelihood",
        "[NODE=]KIND",
        "regression gives every node a linear or logistic regression, with parents of any type, "
        "and conjugate gives BDeu and BGe. Other kinds are "
        f"{', '.join((*REGRESSIONS, *RELAXATIONS))}. Without NODE, a kind goes to every node that "
        "it suits. [default: chosen for the table]",
    ),
    repeatable(
        "--effect-scale",
        _BY_NODE,
        "The prior standard deviation of a regression's effects, or auto. [default: auto with "
        "a model that the evidence chose, else 1]",
    ),
)
_conjugate_options = option_group(
    "prior",
    _prior,
    repeatable(
        "--ess",
        _BY_NODE,
        "α, the equivalent sample size of the Dirichlet prior, or auto. NODE=NUMBER, or a JSON "
        "file of those, gives a node its own. [default: auto with a model that the evidence chose, "
        "else 1]",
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
        "Centre the prior on this network: BIF, XMLBIF, NET, XDSL, or linear-Gaussian JSON. "
        "marginals centres it on the columns' own frequencies.",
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
prior_options = stacked(_likelihood_options, _conjugate_options)
