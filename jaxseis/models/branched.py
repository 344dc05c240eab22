"""`joint_model` on a graded Earth, in parts whose compiled code stations share.

The Earth is the trunk. Each data set is a branch, with padded arrays, so that a station with other
numbers of data sets, samples or periods compiles nothing.
"""

from collections.abc import Callable
from dataclasses import replace
from itertools import groupby
from typing import Any

import jax
import numpyro

from jaxseis.inference.graded.branch import FORK_SITE, Branch
from jaxseis.models.graded import GradedEarth
from jaxseis.models.joint import Problem, joint_model
from jaxseis.observations.curve_prediction import CurvePredictor
from jaxseis.observations.lateral import as_seen
from jaxseis.observations.observation import observe
from jaxseis.observations.receiver import ReceiverPredictor
from jaxseis.observations.term import Term
from jaxseis.physics.layers import Layers


def branched(model: Callable, problem: Problem) -> tuple[Callable, Any, list[Branch]]:
    """A trunk, its argument and its branches, with the sites of `model` in their order."""
    # A user's model may read the terms, and a blocky checkpoint has tables of their sizes.
    if model is not joint_model or not isinstance(problem.prior, GradedEarth):
        return model, problem, []
    branches = []
    for _, group in groupby(problem.observations, _root_search):
        terms = tuple(term.strided() for term in group)
        prefix = terms[0].name if len(terms) == 1 else ""
        terms = tuple(replace(term, name=term.name.removeprefix(prefix)) for term in terms)
        # A trace's gradient needs its noise between two passes through the layers.
        staged = not isinstance(terms[0].predict, ReceiverPredictor)
        branches.append(Branch(jax.device_put(terms), _observe_each, prefix, staged))
    return _trunk, problem.prior.for_compiling(), branches


def _root_search(term: Term) -> Any:
    """Curves that have the same one stay together."""
    if isinstance(term.predict, CurvePredictor) and term.predict.nodes:
        return term.predict.kind, term.predict.nodes
    return term.name


def _trunk(earth: GradedEarth) -> None:
    layers = earth.sample()
    seen = layers if earth.lateral is None else as_seen(layers, earth.lateral, "")
    numpyro.deterministic(FORK_SITE, (layers, seen))


def _observe_each(terms: tuple[Term, ...], fork: tuple[Layers, Layers]) -> None:
    for term in terms:
        observe(replace(term, lateral=None), fork[term.lateral is not None])
