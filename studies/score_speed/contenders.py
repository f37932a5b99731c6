"""Each tool's way to score a workload, from a pandas frame to an array of answers.

A contender takes the workload and returns the function to time. Whatever the tool needs of the
data happens inside that function. Families in a peer's own format are prepared outside it.
"""

import math
from dataclasses import replace

import numpy as np

import bnppl
from bnppl import DirichletPrior
from studies.peer_audit.peers import arrow_batch, declared_states, pyagrum_learner


def _priors(work):
    if work.ess is None:
        return [bnppl.NormalWishartPrior(preset="bidag")]  # the only BGe prior that sumu has
    return [DirichletPrior(ess) for ess in work.ess]


def ours(work):
    def run():
        first, *others = priors = _priors(work)
        scorer = bnppl.Scorer(work.frame, first)
        return scorer.sweep(work.families, priors) if others else scorer.families(work.families)

    return run


def ours_from_a_table(work):
    table = bnppl.read_table(work.frame)
    # A new Table object each time, so that no counts are left from the run before.
    return lambda: ours(replace(work, frame=replace(table)))()


def ours_one_prior_at_a_time(work):
    def run():
        table = bnppl.read_table(work.frame)
        return [bnppl.Scorer(table, prior).families(work.families) for prior in _priors(work)]

    return run


def pybnesian(work):
    import pybnesian as peer

    names = list(work.frame)
    families = [(node, list(parents)) for node, parents in work.families]

    def run():
        if work.ess is None:
            model, scorers = (
                peer.GaussianNetwork(names),
                [peer.BGe(work.frame, nu=[0] * len(names))],
            )
        else:
            model, batch = peer.DiscreteBN(names), arrow_batch(work.frame)
            scorers = [peer.BDe(batch, ess) for ess in work.ess]
        return [[s.local_score(model, *family) for family in families] for s in scorers]

    return run


def sumu(work):
    from sumu.gadget import Data
    from sumu.scorer import BDeu, BGe

    place = {name: number for number, name in enumerate(work.frame)}
    families = [
        (place[node], np.array([place[parent] for parent in parents], np.int32))
        for node, parents in work.families
    ]

    def run():
        if work.ess is None:
            scorer = BGe(Data(work.frame.to_numpy(), discrete=False), -1)
            return [scorer.local(*family) for family in families]
        codes = np.column_stack([column.cat.codes for _, column in work.frame.items()])
        scorer, scores = BDeu(-1), []
        scorer.read(np.ascontiguousarray(codes, np.int32))
        for ess in work.ess:
            scorer.clear_cache()
            scorer.set_ess(ess)
            scores.append([scorer.local(*family) for family in families])
        return scores

    return run


def pyagrum(work):
    families = [(node, list(parents)) for node, parents in work.families]

    def run():
        learner, scores = pyagrum_learner(work.frame), []
        learner.useScoreBD()
        for ess in work.ess:
            learner.useBDeuPrior(ess)
            scores.append([learner.score(*family) * math.log(2) for family in families])
        return scores

    return None if work.ess is None else run


def pgmpy(work):
    from pgmpy.structure_score import BDeu

    def run():
        states = declared_states(work.frame)
        scorers = (BDeu(work.frame, ess, state_names=states) for ess in work.ess)
        return [[s.local_score(*family) for family in work.families] for s in scorers]

    return None if work.ess is None else run


def floor(work):
    """No scorer can do less: read every cell of the table once, and every family once."""
    arrays = [
        column.to_numpy() if work.ess is None else column.cat.codes.to_numpy()
        for _, column in work.frame.items()
    ]

    def run():
        for values in arrays:
            values.sum()
        hash(tuple(work.families))

    return run


PEERS = {"pybnesian": pybnesian, "sumu": sumu, "pyagrum": pyagrum, "pgmpy": pgmpy}
