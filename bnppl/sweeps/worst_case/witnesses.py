"""The priors that overturn a conclusion, as files that the other commands take, and in words."""

import csv
import io
import json
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, logit

from bnppl.core.arrays import Floats
from bnppl.core.text import counted, joined
from bnppl.io.networks import read_bif
from bnppl.likelihoods import by_node
from bnppl.likelihoods.binding import ResolvedPrior
from bnppl.likelihoods.dirichlet.prior import Dirichlet
from bnppl.likelihoods.normal_wishart.prior import NormalWishart
from bnppl.likelihoods.normal_wishart.values import labelled
from bnppl.likelihoods.protocol import Prior
from bnppl.networks.discrete import DiscreteNetwork
from bnppl.sweeps.worst_case import mixtures
from bnppl.sweeps.worst_case.cells import Cells
from bnppl.sweeps.worst_case.contamination import Part
from bnppl.sweeps.worst_case.contrasts import Contrast
from bnppl.sweeps.worst_case.correlations import Correlations

_NAMED = 3


class Offending(NamedTuple):
    """`prior` is read back from the `files`, so that scoring it tests them too."""

    prior: Prior
    subject: str  # of a sentence
    options: str
    files: dict[str, str]
    log_prior_odds: float = 0.0  # added to the stated ones
    replaces: str = ""  # what the run stated, if it cannot go with the `options`


def own_values(prior: ResolvedPrior, own: by_node.NodeSettings, suffix: str) -> Offending:
    name = f"witness{suffix}_nodes.json"
    options = " ".join(f"`{option}='{name}'`" for option in own)
    text = json.dumps(by_node.described(own), indent=2) + "\n"
    subject = f"Setting {by_node.in_words(own, 6)}"
    return Offending(prior.varied_by_node(own), subject, options, {name: text})


def contaminated(
    prior: ResolvedPrior, found: Sequence[tuple[Part, Floats]], epsilon: float, suffix: str
) -> Offending:
    cells = [(part, q) for part, q in found if isinstance(part, Cells)]
    pieces: dict[str, Offending] = {}
    if cells and prior.dirichlet:
        pieces["dirichlet"] = _discrete(prior.dirichlet, cells, epsilon, suffix)
    for part, q in found:
        if isinstance(part, Correlations) and prior.normal_wishart:
            pieces["normal_wishart"] = _gaussian(prior.normal_wishart, part, q, epsilon, suffix)
    return Offending(
        replace(prior.spec, **{field: piece.prior for field, piece in pieces.items()}),
        f"Giving a share {epsilon:.10g} of the prior to a distribution with "
        f"{', and '.join(piece.subject for piece in pieces.values())},",
        " ".join(piece.options for piece in pieces.values()),
        {name: text for piece in pieces.values() for name, text in piece.files.items()},
        replaces=" and ".join(piece.replaces for piece in pieces.values() if piece.replaces),
    )


def _discrete(prior: Dirichlet, found: mixtures.Found, epsilon: float, suffix: str) -> Offending:
    name, weight, instead = f"witness{suffix}.bif", epsilon, ""
    files = {name: mixtures.contaminant(prior, found).to_bif()}
    if prior.spec.network is not None:
        network, weight = mixtures.mixture(prior, found, epsilon)
        name, instead = (
            f"witness{suffix}_mixture.bif",
            "the discrete prior network, with any floor",
        )
        files[name] = network.to_bif()
    network = DiscreteNetwork(*read_bif(files[name]), name=name)
    spec = replace(prior.spec, network=network, network_weight=weight, floor=None)
    words = [_heaviest(prior, part, q) for part, q in found[:_NAMED]]
    words += [f"{len(found) - _NAMED} more groups of variables"] * (len(found) > _NAMED)
    options = f"`network='{name}'` `network_weight={weight!r}`"
    return Offending(spec, ", and ".join(words), options, files, replaces=instead)


def _heaviest(prior: Dirichlet, part: Cells, q: Floats) -> str:
    top = int(q.argmax())
    labels = [
        f"{n} = {prior.states[n][k]}" for n, k in zip(part.names, part.cells[top], strict=True)
    ]
    cell, others = joined(labels, 8), int((q > 0).sum()) - 1
    if not others:
        return f"all its mass on {cell}"
    rest = counted(others, "other cell")
    return f"{min(q[top], 0.99):.0%} of its mass on {cell} (and the rest on {rest})"


def _gaussian(
    prior: NormalWishart, part: Correlations, q: Floats, epsilon: float, suffix: str
) -> Offending:
    name, at, correlations = f"witness{suffix}_scale.json", prior.positions(part.names), q @ q.T
    every, stated = np.eye(len(prior.names)), prior.scale / prior.spec.scale_factor
    every[np.ix_(at, at)] = correlations
    spread = np.sqrt(stated.diagonal())
    scale = (1 - epsilon) * stated + epsilon * every * np.outer(spread, spread)
    content = {"variables": prior.names, "mean": prior.mean.tolist(), "scale": scale.tolist()}
    text = json.dumps(content) + "\n"
    stating, instead = ["scale"], ""
    if prior.spec.network is not None:
        stating, instead = ["mean", "scale"], "the Gaussian prior network"
    values = {key: labelled(json.loads(text), key) for key in stating}
    pairs = sorted(
        zip(*np.triu_indices(len(at), 1), strict=True), key=lambda p: -abs(correlations[p])
    )
    words = [
        f"{correlations[a, b]:+.2f} between {part.names[a]} and {part.names[b]}" for a, b in pairs
    ]
    return Offending(
        replace(prior.spec, network=None, **values),
        f"the stated means and variances, but correlation {joined(words, _NAMED + 1)}",
        " ".join(f"`{key}='{name}'`" for key in stating),
        {name: text},
        replaces=instead,
    )


def belief(
    prior: ResolvedPrior, contrast: Contrast, stated: dict[str, Any], shift: float, suffix: str
) -> Offending:
    """The prior log odds move by `shift`, through one arc in which the two sides differ."""
    (head, first), (_, second) = contrast.pairs[0]
    tail = min({*first} ^ {*second})
    own = shift if tail in first else -shift
    before = {(a, b): p for a, b, p in stated.get("beliefs", ())}.get((tail, head), 0.5)
    text, name = io.StringIO(), f"witness{suffix}_beliefs.txt"
    rows = [("from", "to", "probability"), (tail, head, float(expit(logit(before) + own)))]
    csv.writer(text, lineterminator="\n").writerows(rows)
    verb = "Multiplying" if own > 0 else "Dividing"
    subject = f"{verb} the prior odds of {tail}→{head} by {math.exp(abs(own)):.4g}"
    options = f"`structure_prior='beliefs={name}'`"
    return Offending(prior.given, subject, options, {name: text.getvalue()}, shift)
