"""Compile a function in stages, so that its costly parts serve every model that has them.

A model is often cheap glue around a few solvers. The glue differs from model to model, and the
solvers, which take most of the compiling, do not. Compiled apart, they are found in the cache. A
stage is any outermost call of a jitted function that is large or holds a loop, with its
derivative. Each program and each array that passes between programs costs time, so there are as
few as can be.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property, lru_cache, partial
from threading import Lock
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core
from jax.interpreters.partial_eval import dce_jaxpr

from jaxseis._compilation import full_precision, is_traced, kernel_jit, large_jit

_LOOPS = "while", "scan", "xla_metadata_value", "linear_map"  # the last two may hide one
_LARGE = 200  # operations; it takes about a third of a second to compile so many


class StagedJit:
    """Like `jax.jit`, but each stage, and the code between stages, is a program of its own.

    With `by_output`, each entry of the result is computed alone. Its programs then owe nothing to
    the other entries, and serve other functions that have such an entry. An `optimisation` of 0
    suits a function that is seldom called.
    """

    def __init__(
        self, function: Callable[..., Any], by_output: bool = False, optimisation: int = 1
    ) -> None:
        self._optimisation = optimisation
        self._function, self._by_output = full_precision(function), by_output
        self._whole, self._lock = jax.jit(self._function), Lock()
        self._plans: dict[Any, tuple] = {}

    def __call__(self, *arguments: Any) -> Any:
        return self.partial()(*arguments)

    def partial(self, *first: Any) -> Callable[..., Any]:
        """With its first arguments fixed, so that a call need not look at them."""
        fixed, plans = jax.tree.leaves(first), dict[Any, tuple]()
        if is_traced(fixed):
            return partial(self._whole, *first)

        def call(*rest: Any) -> Any:
            if is_traced(rest):
                return self._whole(*first, *rest)
            leaves, key = _signature(rest)
            if (plan := plans.get(key)) is None:
                plan = plans[key] = self._planned(*first, *rest)
            return plan[1].unflatten([x for run in plan[0] for x in run(fixed + leaves)])

        return call

    def _planned(self, *arguments: Any) -> tuple:
        key = _signature(arguments)[1]
        with self._lock:
            if key not in self._plans:
                traced, shape = jax.make_jaxpr(self._function, return_shape=True)(*arguments)
                entries = [path[: self._by_output] for path, _ in jax.tree.leaves_with_path(shape)]
                masks = ([own == entry for own in entries] for entry in dict.fromkeys(entries))
                self._plans[key] = (
                    [_plan(traced, x, self._optimisation) for x in masks],
                    jax.tree.structure(shape),
                )
        return self._plans[key]


def pruned(function: Callable[..., Any]) -> Callable[..., Any]:
    """Without the work that its result does not need, which `vmap` would take long to batch."""

    def call(*arguments: Any) -> Any:
        traced, shape = jax.make_jaxpr(function, return_shape=True)(*arguments)
        jaxpr, _ = dce_jaxpr(traced.jaxpr, [True] * len(traced.jaxpr.outvars), instantiate=True)
        found = jax.core.eval_jaxpr(jaxpr, traced.consts, *jax.tree.leaves(arguments))
        return jax.tree.unflatten(jax.tree.structure(shape), found)

    return call


def _signature(arguments: tuple) -> tuple[list[Any], tuple]:
    leaves, structure = jax.tree.flatten(arguments)
    return leaves, (structure, *[(x.shape, x.dtype) for x in leaves])


@dataclass(frozen=True, eq=False)
class _Packed:
    """A buffer that holds several variables of one type. Any other buffer is one variable."""

    variables: tuple[Any, ...]


@dataclass
class _Program:
    equations: list[Any]
    is_stage: bool
    sources: list[Any] = field(default_factory=list)  # buffers
    targets: list[Any] = field(default_factory=list)

    @cached_property
    def made(self) -> dict[Any, None]:
        return dict.fromkeys(v for equation in self.equations for v in equation.outvars)

    @property
    def reads(self) -> list[Any]:
        inputs = (v for equation in self.equations for v in _variables(equation.invars))
        return [*dict.fromkeys(v for v in inputs if v not in self.made)]


def _plan(traced: Any, wanted: list[bool], optimisation: int) -> Callable[[list[Any]], list[Any]]:
    jaxpr: Any
    jaxpr, _ = dce_jaxpr(traced.jaxpr, wanted, instantiate=True)
    programs = _programs(jaxpr)
    _connect(programs, _variables(jaxpr.outvars))
    steps = [
        (_compiled(_Code(p, jaxpr.debug_info), optimisation), p.sources, p.targets)
        for p in programs
    ]
    known = dict(zip(jaxpr.constvars, map(jnp.asarray, traced.consts), strict=True))
    known |= {id(v): jnp.asarray(v.val, v.aval.dtype) for v in jaxpr.outvars if is_literal(v)}
    outputs = [id(v) if is_literal(v) else v for v in jaxpr.outvars]

    def run(leaves: list[Any]) -> list[Any]:
        buffers = known | dict(zip(jaxpr.invars, leaves, strict=True))
        for program, sources, targets in steps:
            buffers.update(zip(targets, program(*[buffers[b] for b in sources]), strict=True))
        return [buffers[v] for v in outputs]

    return run


def _programs(jaxpr: Any) -> list[_Program]:
    """In the order to run. Glue computes again what earlier glue had: that costs less than to pass
    it on. A stage's derivative joins it, with all between them, so its residuals stay inside.
    """
    equations = jaxpr.eqns
    maker = {v: number for number, equation in enumerate(equations) for v in equation.outvars}
    stages: dict[int, int | None] = {}  # each with the stage whose derivative it is
    above: list[set[int]] = []  # for each equation, the stages that it depends on
    for number, equation in enumerate(equations):
        parents = {maker[v] for v in _variables(equation.invars) if v in maker}
        direct = parents.intersection(stages)
        above.append(direct.union(*(above[k] for k in parents)))
        by_name = {equations[k].params.get("name", ""): k for k in direct}
        if (primal := by_name.get(equation.params.get("name"))) is not None or _is_stage(equation):
            stages[number] = primal

    def leading_to(atoms: Iterable[Any], among: set[int]) -> set[int]:
        found, waiting = set(), _variables(atoms)
        while waiting:
            if (number := maker.get(waiting.pop(), -1)) in among and number not in found:
                found.add(number)
                waiting += _variables(equations[number].invars)
        return found

    members: dict[int, set[int]] = {}
    for number, primal in stages.items():
        if primal in members and above[number] == above[primal] | {primal}:
            below = {k for k, own in enumerate(above) if own == above[number]}
            members[primal] |= {number} | leading_to(equations[number].invars, below)
        else:
            members[number] = {number}
    glue = set(range(len(equations))).difference(*members.values())

    def program(numbers: set[int]) -> _Program:
        return _Program([equations[number] for number in sorted(numbers)], not numbers <= glue)

    programs = []
    for depth in sorted({len(above[first]) for first in members}):
        ready = [program(own) for first, own in members.items() if len(above[first]) == depth]
        programs += [program(leading_to((v for p in ready for v in p.reads), glue)), *ready]
    programs.append(program(leading_to(jaxpr.outvars, glue)))
    return [program for program in programs if program.equations]


def _connect(programs: list[_Program], outputs: list[Any]) -> None:
    """A stage's buffers must follow from the stage alone, or it would differ between models."""
    maker: dict[Any, int] = {}
    read = {v for program in programs for v in program.reads}
    for number, program in enumerate(programs):
        by_maker = defaultdict(list)
        for v in program.reads:
            by_maker[maker.get(v, -1)].append(v)
        program.sources += by_maker.pop(-1, [])
        for place, variables in by_maker.items():
            earlier = programs[place]
            if earlier.is_stage:
                program.sources += [b for b in earlier.targets if {*_contents(b)} & {*variables}]
            else:
                program.sources += (buffers := _buffers(variables))
                earlier.targets += [b for b in buffers if b not in earlier.targets]
        if program.is_stage:
            program.targets = _buffers([v for v in program.made if v in read])
        maker |= dict.fromkeys(program.made, number)
    for v in outputs:
        if v in maker and v not in programs[maker[v]].targets:
            programs[maker[v]].targets.append(v)


def _buffers(variables: list[Any]) -> list[Any]:
    by_type = defaultdict(list)
    for v in variables:
        is_key = jax.dtypes.issubdtype(v.aval.dtype, jax.dtypes.extended)
        by_type[v if is_key else v.aval.dtype].append(v)
    return [own[0] if len(own) == 1 else _Packed(tuple(own)) for own in by_type.values()]


class _Code:
    """A program without its variables' names. Like stages are equal, and so are loaded once."""

    def __init__(self, program: _Program, info: Any) -> None:
        self.program = program
        reads, writes = (
            [v for buffer in buffers for v in _contents(buffer)]
            for buffers in (program.sources, program.targets)
        )
        info = info._replace(arg_names=None, result_paths=None)
        self.jaxpr = core.Jaxpr([], reads, writes, program.equations, debug_info=info)
        number = {v: k for k, v in enumerate([*reads, *program.made])}

        def named(atoms: Any) -> tuple:
            return tuple(
                (np.asarray(a.val).tobytes() if is_literal(a) else number[a], a.aval) for a in atoms
            )

        self._key = (
            *((e.primitive, *e.params.items(), named(e.invars)) for e in program.equations),
            *(named(_contents(buffer)) for buffer in (*program.sources, *program.targets)),
        )

    def __hash__(self) -> int:
        return len(self._key)

    def __eq__(self, other: Any) -> bool:
        return self._key == other._key


@lru_cache(maxsize=64)
def _compiled(code: _Code, optimisation: int) -> Callable[..., Any]:
    def program(*arrays: Any) -> list[Any]:
        values: list[Any] = []
        for buffer, array in zip(code.program.sources, arrays, strict=True):
            if isinstance(buffer, _Packed):
                pieces = jax.lax.split(array, [v.aval.size for v in buffer.variables])
                values += map(jnp.reshape, pieces, (v.aval.shape for v in buffer.variables))
            else:
                values.append(array)
        results = core.jaxpr_as_fun(core.ClosedJaxpr(code.jaxpr, []))(*values)
        found = dict(zip(code.jaxpr.outvars, results, strict=True))
        return [
            jax.lax.concatenate([jnp.ravel(found[v]) for v in buffer.variables], 0)
            if isinstance(buffer, _Packed)
            else found[buffer]
            for buffer in code.program.targets
        ]

    if _has_loop(_equations(code.jaxpr)):  # which `one_kernel` may have marked
        return kernel_jit(program).outermost
    return large_jit(program, optimisation).outermost


def _is_stage(equation: Any) -> bool:
    if equation.primitive.name == "custom_jvp_call":
        return any(map(_is_stage, equation.params["call_jaxpr"].eqns))
    if equation.primitive.name != "jit":
        return False
    inner = list(_equations(equation.params["jaxpr"].jaxpr))
    return len(inner) >= _LARGE or _has_loop(inner)


def _equations(jaxpr: Any) -> Iterator[Any]:
    """Those within others too."""
    for equation in jaxpr.eqns:
        yield equation
        for part in jax.tree.leaves(equation.params):
            if isinstance(inner := getattr(part, "jaxpr", part), core.Jaxpr):
                yield from _equations(inner)


def _has_loop(equations: Iterable[Any]) -> bool:
    return any(e.primitive.name in _LOOPS for e in equations)


def _contents(buffer: Any) -> tuple[Any, ...]:
    return buffer.variables if isinstance(buffer, _Packed) else (buffer,)


def is_literal(atom: Any) -> bool:
    return isinstance(atom, core.Literal)


def _variables(atoms: Iterable[Any]) -> list[Any]:
    return [atom for atom in atoms if not is_literal(atom)]
