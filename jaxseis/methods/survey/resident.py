"""The stations that a card's worker holds. Only what has changed travels to it and back.

A station's data and mass matrices are ten times the size of a visit's draws, and seldom change.
"""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxseis.inference import devices
from jaxseis.inference.batch import Driven, Lane, Program, compiling, sweep_together
from jaxseis.methods.survey.station import ONE_AT_A_TIME

Changes = dict[int, np.ndarray]  # by their places among the leaves of a station's lanes


class Request(NamedTuple):
    """What a station next wants of a card."""

    program: Program
    lanes: int
    changes: Changes
    blocks: int
    pace: Hashable  # sweeps of one pace take about as long as each other


class Reply(NamedTuple):
    changes: Changes
    driven: list[Driven]
    device_kind: str
    seconds: float = 0.0


class _Visit(NamedTuple):
    arrived: list[Lane]
    lanes: list[Lane]
    driven: list[list[Driven]]  # from each batch that it has been in since


_HELD: dict[str, _Visit] = {}  # by a name that no other survey on this worker has


def changes_since(known: Sequence[Lane], lanes: Sequence[Lane]) -> Changes:
    """All of the arrays, if none are `known`."""
    old, new = jax.tree.leaves(known), jax.tree.leaves(lanes)
    return {k: x for k, x in enumerate(new) if not old or not np.array_equal(x, old[k])}


def with_changes(known: Sequence[Lane], changes: Changes, like: Program, count: int) -> list[Lane]:
    leaves = dict(enumerate(jax.tree.leaves(known))) | changes
    size = like.structure.num_leaves
    return [
        like.structure.unflatten(leaves[n * size + k] for k in range(size)) for n in range(count)
    ]


def is_compiled(program: Program, width: int) -> bool:
    """The first call starts the compiling."""
    with ONE_AT_A_TIME:
        return compiling(program, width, devices.find_device("auto")).done()


def sweep_on_card(
    requests: Mapping[str, Request], blocks: int, width: int, ended: Sequence[str]
) -> dict[str, Reply]:
    """Replies go to the stations that wanted no more than these `blocks`. The rest stay."""
    forget(ended)
    device, visits = devices.find_device("auto"), {}
    for key, (program, count, changes, *_) in requests.items():
        held = _HELD.get(key, _Visit([], [], []))
        lanes = with_changes(held.lanes, changes, program, count)
        visits[key] = held if held.driven and not changes else _Visit(lanes, lanes, [])
    every = [lane for visit in visits.values() for lane in visit.lanes]
    found, replies = iter(sweep_together(program, every, blocks, width, device)), {}
    for key, visit in visits.items():
        lanes, driven = map(list, zip(*[next(found) for _ in visit.lanes], strict=True))
        _HELD[key] = visit = _Visit(visit.arrived, lanes, [*visit.driven, driven])
        if requests[key].blocks == blocks:
            whole = [Driven.joined(parts) for parts in zip(*visit.driven, strict=True)]
            replies[key] = Reply(changes_since(visit.arrived, lanes), whole, device.device_kind)
            _HELD[key] = _Visit([], lanes, [])
    return replies


def forget(keys: Sequence[str]) -> None:
    for key in keys:
        _HELD.pop(key, None)


def is_usable(_: Any) -> bool:
    return devices.is_accelerator(devices.find_device("auto"))
