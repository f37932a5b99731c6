"""The options that state the parameter prior."""

import click

from bnppl.cli.options import option_group
from bnppl.priors.dirichlet import DirichletPrior
from bnppl.priors.joint import MixedPrior
from bnppl.priors.normal_wishart import NormalWishartPrior


def _prior(ess: float, alpha_mu: float, alpha_w: float | None) -> MixedPrior:
    return MixedPrior(DirichletPrior(ess), NormalWishartPrior(alpha_mu, alpha_w))


prior_options = option_group(
    "prior",
    _prior,
    click.option("--ess", type=float, default=1.0, help="α of the Dirichlet prior."),
    click.option("--alpha-mu", type=float, default=1.0, help="α_μ."),
    click.option("--alpha-w", type=float, help="α_W."),
)
