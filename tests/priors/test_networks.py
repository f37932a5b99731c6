import itertools
import math
import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import bnppl
from bnppl import DirichletPrior, DiscreteNetwork, GaussianNetwork, InputError, NormalWishartPrior
from bnppl.networks import inference
from tests.graph.strategies import dags
from tests.support import LEVEL, ROOT, run, run_json, z_limit

WEATHER = DiscreteNetwork(
    "[Rain][Wet|Rain]",
    {"Rain": ["yes", "no"], "Wet": ["soaked", "damp", "dry"]},
    {"Rain": [0.2, 0.8], "Wet": [[0.5, 0.5, 0], [0, 0.25, 0.75]]},
)
LINE = GaussianNetwork(
    "[ALG][Skill|ALG][ANL|Skill]",
    intercepts={"ALG": 50, "Skill": -10, "ANL": 5},
    coefficients={"Skill": {"ALG": 0.5}, "ANL": {"Skill": 2}},
    variances={"ALG": 100, "Skill": 9, "ANL": 30},
)


def random_network(dag, seed):
    rng = np.random.default_rng(seed)
    sizes = {node: int(rng.integers(1, 4)) for node in dag.nodes}
    tables = {n: rng.dirichlet(np.ones(sizes[n]), [sizes[p] for p in ps]) for n, ps in dag.families}
    return DiscreteNetwork(dag, {n: list("abc"[:size]) for n, size in sizes.items()}, tables)


def full_joint(network):
    place = network.dag.nodes.index
    factors = [
        part
        for node, parents in network.dag.families
        for part in (network.tables[node], [*map(place, parents), place(node)])
    ]
    return np.einsum(*factors, list(range(len(network.states))))


def total(*arguments):
    return bnppl.score(*arguments).log_marginal_likelihood


@pytest.mark.parametrize("tabulated", [0, 2**16])
@given(dag=dags(7), seed=st.integers(0, 99), data=st.data())
def test_inference_matches_the_full_joint(tabulated, dag, seed, data):
    network = random_network(dag, seed)
    names = data.draw(st.lists(st.sampled_from(dag.nodes), min_size=1, unique=True))
    joint = full_joint(network)
    expected = np.einsum(joint, range(joint.ndim), [dag.nodes.index(name) for name in names])
    cells = np.array(list(np.ndindex(expected.shape)))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(inference, "TABULATED_CELLS", tabulated)
        patch.setattr(inference, "BATCH_CELLS", 200)
        found = network.marginals.log_probability(names, cells)
        backwards = network.marginals.log_probability(names[::-1], cells[:, ::-1])
    assert np.exp(found) == pytest.approx(expected.ravel(), rel=1e-10)
    assert backwards == pytest.approx(found)


def test_a_very_wide_marginal_neither_underflows_nor_needs_the_joint():
    leaves = [f"X{i}" for i in range(1500)]
    network = DiscreteNetwork(
        {leaf: ["H"] for leaf in leaves},
        {node: ["a", "b"] for node in (*leaves, "H")},
        {"H": [0.3, 0.7], **{leaf: [[0.5, 0.5], [0.1, 0.9]] for leaf in leaves}},
    )
    found = network.marginals.log_probability(leaves, np.zeros((2, 1500), int))
    assert found == pytest.approx([math.log(0.3) + 1500 * math.log(0.5)] * 2)


def test_intractable_inference_is_refused():
    pairs = {f"{a}-{b}": [str(a), str(b)] for a, b in itertools.combinations(range(30), 2)}
    dag = bnppl.DAG(pairs)
    tables = {node: np.full((2,) * (len(parents) + 1), 0.5) for node, parents in dag.families}
    network = DiscreteNetwork(dag, {node: ["a", "b"] for node in dag.nodes}, tables)
    with pytest.raises(InputError, match="sparser"):
        network.probability(dict.fromkeys(pairs, "a"))


@given(dags(5), st.integers(0, 99), st.sampled_from([0.4, 1.0]))
def test_equivalent_dags_score_the_same_and_one_row_scores_its_prior(dag, seed, weight):
    network = random_network(bnppl.DAG.from_arcs(itertools.pairwise(dag.nodes), dag.nodes), seed)
    prior, rows = DirichletPrior(7, network=network, network_weight=weight), network.sample(20)
    scores = [total(rows, member, prior) for member in dag.class_members(limit=3).members]
    assert scores == pytest.approx([scores[0]] * len(scores))
    complete = {node: dag.order[:place] for place, node in enumerate(dag.order)}
    joint = full_joint(network)
    expected = weight * joint[tuple(rows.codes(dag.nodes)[0])] + (1 - weight) / joint.size
    assert total(rows.take(slice(1)), complete, prior) == pytest.approx(math.log(expected))


def test_a_declared_state_counts_and_an_unseen_zero_is_structural():
    rows = {"Rain": ["no", "no", "no"], "Wet": ["dry", "dry", "damp"]}
    prior = DirichletPrior(10, network=WEATHER)
    result = bnppl.score(rows, "[Rain][Wet|Rain]", prior)
    # Pólya urns: Rain has 2 + 8 balls, and Wet given no rain has 0 + 2 + 6.
    assert math.exp(result.families["Rain"]) == pytest.approx(8 / 10 * 9 / 11 * 10 / 12)
    assert math.exp(result.families["Wet"]) == pytest.approx(6 / 8 * 7 / 9 * 2 / 10)
    assert result.prior["states"]["Wet"] == ["soaked", "damp", "dry"]
    assert any("Unseen in 'Wet'" in note and "soaked" in note for note in result.notes)
    uniform = total(rows, "[Wet]", replace(prior, network_weight=0))
    assert math.exp(uniform) == pytest.approx(10 / 30 * 13 / 33 * 10 / 36)


def test_a_seen_zero_is_named_and_a_floor_lifts_it(tmp_path):
    WEATHER.save(tmp_path / "w.bif")
    (tmp_path / "d.csv").write_text("Rain,Wet\nyes,dry\nyes,dry\nno,damp\n")
    command = ("score", tmp_path / "d.csv", "--prior-network", tmp_path / "w.bif", "--dag")
    failed = run(*command, "[Rain][Wet|Rain]")
    assert failed.exit_code == 2
    for part in ("Rain = yes", "Wet = dry", "in 2 of the rows", "--prior-floor"):
        assert part in failed.stderr
    assert run(*command, "[Rain][Wet]").exit_code == 0
    for remedy in (("--prior-floor", 1e-6), ("--network-weight", 0.99)):
        one, other = (
            run_json(*command, dag, *remedy)["log_marginal_likelihood"]
            for dag in ("[Rain][Wet|Rain]", "[Wet][Rain|Wet]")
        )
        assert one == pytest.approx(other)


def test_an_experiment_may_set_what_the_prior_rules_out():
    rows = bnppl.read_table({"Rain": ["yes", "yes"], "Wet": ["dry", "damp"]})
    rows = replace(rows, intervened={"Wet": np.array([True, False])})
    arguments = rows, "[Rain][Wet|Rain]", DirichletPrior(network=WEATHER)
    assert bnppl.score(*arguments).families["Wet"] == pytest.approx(math.log(0.5))
    assert bnppl.posterior(*arguments).families["Wet"].concentration[0, 2] == 0


def test_labels_match_across_spellings():
    states = {"A": ["TRUE", "FALSE"], "B": ["2.0", "1.0"]}
    network = DiscreteNetwork("[A][B]", states, {"A": [0.1, 0.9], "B": [0.3, 0.7]})
    rows = pd.DataFrame({"A": [True], "B": [1]})
    assert total(rows, "[A][B]", DirichletPrior(network=network)) == pytest.approx(math.log(0.07))


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ({"Rain": ["yes", "noo"]}, "holds 'noo'.* Did you mean 'no'"),
        ({"Rainy": ["yes"]}, "no variable 'Rainy'.* Did you mean 'Rain'"),
        ({"Rain": [0.5, 1.5]}, "`categorical`"),
        ({"X": [0.5, 1.5]}, "no variable 'X'"),
    ],
)
def test_a_table_that_the_network_does_not_cover(rows, message):
    with pytest.raises(InputError, match=message):
        total(rows, f"[{next(iter(rows))}]", bnppl.MixedPrior(DirichletPrior(network=WEATHER)))


def test_a_gaussian_network_gives_the_mean_and_scale_of_the_variables_in_use():
    prior = NormalWishartPrior(alpha_mu=3, alpha_w=7, network=LINE)
    result = bnppl.score("example:marks", "[ANL][ALG|ANL]", prior)
    covariance = np.array([[100, 100], [100, 166]])
    assert result.prior["mean"] == pytest.approx([50, 35])
    assert result.prior["scale"] == pytest.approx(covariance * 3 * (7 - 2 - 1) / 4)
    assert not result.prior["depends_on_data"]
    stated = NormalWishartPrior(3, 7, mean=[50, 35], scale=covariance * 3)
    assert total("example:marks", result.dag, stated) == pytest.approx(
        result.log_marginal_likelihood
    )


def test_a_mixed_table_takes_a_network_of_each_kind(tmp_path):
    frame = pd.concat([WEATHER.sample(30).to_frame(), LINE.sample(30).to_frame()], axis=1)
    frame.to_csv(tmp_path / "d.csv", index=False)
    WEATHER.save(tmp_path / "w.bif")
    LINE.save(tmp_path / "l.json")
    dag = "[Rain][ALG|Rain][ANL|ALG]"
    command = ("score", tmp_path / "d.csv", "--dag", dag, "--prior-network", tmp_path / "w.bif")
    result = run_json(*command, "--prior-network", tmp_path / "l.json")
    prior = bnppl.MixedPrior(DirichletPrior(network=WEATHER), NormalWishartPrior(network=LINE))
    assert result["log_marginal_likelihood"] == pytest.approx(total(frame, dag, prior))
    assert total(frame, dag, pickle.loads(pickle.dumps(prior))) == total(frame, dag, prior)
    assert "at most one" in run(*command, "--prior-network", tmp_path / "w.bif").stderr


def test_samples_follow_the_network():
    rows = 100_000
    codes = WEATHER.sample(rows, seed=0).codes(["Rain", "Wet"])
    counts, joint = np.bincount(codes @ [3, 1], minlength=6), full_joint(WEATHER).ravel()
    assert not counts[joint == 0].any()
    assert stats.chisquare(counts[joint > 0], rows * joint[joint > 0]).pvalue > LEVEL
    values = LINE.sample(rows, seed=0).numbers(LINE.dag.nodes)
    white = np.linalg.solve(np.linalg.cholesky(LINE.covariance()), (values - LINE.mean()).T)
    assert white.mean(axis=1) == pytest.approx(np.zeros(3), abs=z_limit(9) / math.sqrt(rows))
    assert np.cov(white) == pytest.approx(np.eye(3), abs=z_limit(9) * math.sqrt(2 / rows))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: DiscreteNetwork("[A]", {"A": [0, 1]}, {"A": [0.5, 0.2, 0.3]}), "shape"),
        (lambda: DiscreteNetwork("[A]", {"A": [0, 1]}, {"A": [0.5, np.nan]}), "sum to 1"),
        (lambda: DiscreteNetwork("[A]", {"A": [0, 0]}, {"A": [0.5, 0.5]}), "distinct"),
        (lambda: DiscreteNetwork("[A][B]", {"A": [0]}, {"A": [1]}), "see 'B'"),
        (lambda: GaussianNetwork("[A]", {"A": 0}, {}, {"A": 0}), "variance of 'A'"),
        (lambda: GaussianNetwork("[B|A]", {"A": 0, "B": 0}, {}, {"A": 1, "B": 1}), "coefficient"),
        (lambda: DirichletPrior(network=LINE), "takes a discrete network"),
        (lambda: DirichletPrior(local="k2", network=WEATHER), "one of the two"),
        (lambda: DirichletPrior(network=WEATHER, network_weight=1.5), "from 0 to 1"),
        (lambda: NormalWishartPrior(scale=1, network=LINE), "conflicts with `scale`"),
        (lambda: bnppl.read_network("absent.bif"), "no file 'absent.bif'"),
        (lambda: bnppl.read_network(ROOT / "LICENSE"), "must be BIF, XMLBIF"),
        (lambda: WEATHER.sample(10**12), "at most"),
    ],
)
def test_bad_networks_are_named(build, message):
    with pytest.raises(InputError, match=message):
        build()
