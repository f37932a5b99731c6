"""Models with parameters for each group, or with a prior that nodes share."""

import jax
import numpy as np
import pandas as pd
import pytest
from numpyro import handlers
from numpyro.infer.util import log_density

import bnppl
from bnppl.samplers.density import float64

DAG = "[K][L|K][X][Y|K:X]"
rng = np.random.default_rng(0)
TABLE = pd.DataFrame(
    {name: rng.choice(["u", "v"], 60) for name in ("K", "L", "site")}
    | {name: np.exp(rng.standard_normal(60)) for name in "XY"}
)


def latent_values(model):
    with float64():
        trace = handlers.trace(handlers.seed(model, jax.random.key(0))).get_trace()
    sampled = {name: site for name, site in trace.items() if site["type"] == "sample"}
    return {name: site["value"] for name, site in sampled.items() if not site["is_observed"]}


def density(model, point):
    with float64():
        return float(log_density(model, (), {}, point)[0])


@pytest.mark.slow
def test_the_model_by_group_is_the_product_of_one_model_for_each_group():
    prior = bnppl.MixedPrior(normal_wishart=bnppl.NormalWishartPrior(mean=0, scale=1))
    model = bnppl.model(TABLE, DAG, prior, group="site")
    point, expected = latent_values(model), 0.0
    for site, rows in TABLE.groupby("site"):
        of_site = {name.removeprefix(f"site={site}."): value for name, value in point.items()}
        expected += density(bnppl.model(rows, DAG, prior), of_site)
    assert density(model, point) == pytest.approx(expected)


def test_each_node_gets_the_model_that_names_it():
    model = bnppl.model(
        TABLE,
        DAG,
        likelihood="X=linear+student-t",
        group="site",
        grouped_nodes="Y",
        hierarchical_nodes=["K", "L"],
    )
    sites = latent_values(model)
    owners = {name.rpartition(".")[0] for name in sites}
    assert owners == {"X", "site=u.Y", "site=v.Y", "all categorical"}
    assert "X.df_above_2" in sites


def test_the_group_and_its_ancestors_keep_one_set_of_parameters():
    sites = latent_values(bnppl.model(TABLE, "[K][site|K][X]", group="site"))
    assert {name.rpartition(".")[0] for name in sites} == {"K", "site", "site=u.X", "site=v.X"}


@pytest.mark.parametrize(
    ("dag", "options", "message"),
    [
        (DAG, {"grouped_nodes": "Y"}, "needs `group`"),
        (DAG, {"group": "site", "grouped_nodes": []}, "names no node"),
        (DAG, {"group": "site", "grouped_nodes": "Z"}, "'Z'"),
        (DAG, {"group": "L", "grouped_nodes": ["K", "Y"]}, "'K', which is the group or one of"),
        (DAG, {"group": "site", "likelihood": "Y=student-t"}, "'Y', which does not have the conj"),
        (DAG, {"group": "site", "hierarchical_nodes": "X"}, "cannot both"),
        (DAG, {"group": "site", "missing": "marginalize"}, "cannot go with"),
        (DAG, {"hierarchical_nodes": True, "likelihood": "X=log"}, "the log of 'X'"),
        ("[K][X|K]", {"hierarchical_nodes": True}, "only node of its kind"),
    ],
)
def test_what_cannot_be_modelled_is_refused(dag, options, message):
    with pytest.raises(bnppl.InputError, match=message):
        bnppl.model(TABLE, dag, **options)
