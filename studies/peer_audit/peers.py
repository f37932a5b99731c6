"""Other libraries' family scores, in nats. Each is imported only when it is called."""

import math


def pgmpy_bdeu(frame, node, parents, ess=1.0):
    from pgmpy.structure_score import BDeu

    scorer = BDeu(frame, equivalent_sample_size=ess, state_names=declared_states(frame))
    return scorer.local_score(node, tuple(parents))


def pgmpy_k2(frame, node, parents):
    from pgmpy.structure_score import K2

    return K2(frame, state_names=declared_states(frame)).local_score(node, tuple(parents))


def pyagrum_learner(frame):
    """A learner that knows every declared state, on one thread."""
    import pyagrum

    template = pyagrum.BayesNet()
    for name, states in declared_states(frame).items():
        template.add(pyagrum.LabelizedVariable(name, name, states))
    learner = pyagrum.BNLearner(frame, template)
    learner.setNumberOfThreads(1)
    return learner


def pyagrum_bdeu(frame, node, parents, ess=1.0):
    """pyAgrum answers in bits. Its BDeu score has α = 1; for others it has BD with a BDeu prior."""
    learner = pyagrum_learner(frame)
    if ess == 1:
        learner.useScoreBDeu()
        learner.useNoPrior()
    else:
        learner.useScoreBD()
        learner.useBDeuPrior(ess)
    return learner.score(node, parents) * math.log(2)


def pyagrum_k2(frame, node, parents):
    learner = pyagrum_learner(frame)
    learner.useScoreK2()
    learner.useNoPrior()
    return learner.score(node, parents) * math.log(2)


def arrow_batch(frame):
    """PyBNesian needs Arrow's plain strings, and pandas 3 would give it large ones."""
    import pyarrow as pa

    columns = [
        pa.DictionaryArray.from_arrays(
            column.cat.codes.to_numpy(), pa.array(list(column.cat.categories), pa.string())
        )
        for _, column in frame.items()
    ]
    return pa.record_batch(columns, names=list(frame))


def pybnesian_bdeu(frame, node, parents, ess=1.0):
    import pybnesian

    scorer = pybnesian.BDe(arrow_batch(frame), ess)
    return scorer.local_score(pybnesian.DiscreteBN(list(frame)), node, parents)


def pybnesian_bge(frame, node, parents, alpha_w=None, mean=None):
    import pybnesian

    scorer = pybnesian.BGe(
        frame, iss_w=alpha_w, nu=None if mean is None else [mean] * frame.shape[1]
    )
    return scorer.local_score(pybnesian.GaussianNetwork(list(frame)), node, parents)


def declared_states(frame):
    return {name: list(column.cat.categories) for name, column in frame.items()}
