"""Compile a function in stages, so that its costly parts serve every model that has them.

A station's model is cheap glue around a few forward solvers. The glue differs from station to
station, and the solvers, which take nearly all of the compiling, do not. Compiled apart, they are
found in the cache.
"""

from collections import defaultdict
from collections.abc import Callable
from functools import wraps
from threading import Lock
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.extend import core
from jax.interpreters.partial_eval import dce_jaxpr

from jaxseis._compilation import full_precision, is_traced, kernel_jit, large_jit

_MARK = "jaxseis_stage"
_STAGING = jax.make_user_context(False)


def stage(function: Callable[..., Any], static: tuple[str, ...] = ()) -> Callable[..., Any]:
    """Mark a costly function, whose `static` arguments are passed by keyword."""

    def marked(*arguments: Any, **options: Any) -> Any:
        return function(*arguments, **options)

    marked.__name__ = marked.__qualname__ = _MARK
    apart, inline = (jax.jit(f, static_argnames=static) for f in (marked, function))

    @wraps(function)
    def call(*arguments: Any, **options: Any) -> Any:
        return (apart if _STAGING.value else inline)(*arguments, **options)

    return call


def staged_jit(function: Callable[..., Any]) -> Callable[..., Any]:
    """Like `jax.jit`, but each `stage`, and the code between stages, is a program of its own."""
    function = full_precision(function)
    plans: dict[Any, Any] = {}
    whole, lock = jax.jit(function), Lock()

    def call(*arguments: Any) -> Any:
        if is_traced(arguments):
            return whole(*arguments)
        leaves, structure = jax.tree.flatten(arguments)
        key = structure, *((x.shape, x.dtype) for x in leaves)
        with lock:
            if key not in plans:
                with _STAGING(True):
                    traced, shape = jax.make_jaxpr(function, return_shape=True)(*arguments)
                plans[key] = _plan(traced), jax.tree.structure(shape)
        run, result = plans[key]
        return result.unflatten(run(leaves))

    return call


class _Place(NamedTuple):
    """Where a value lies: in a buffer, at an offset if it shares that buffer."""

    buffer: Any
    offset: int | None = None


def _plan(traced: Any) -> Callable[[list[Any]], list[Any]]:
    jaxpr: Any
    jaxpr, _ = dce_jaxpr(traced.jaxpr, [True] * len(traced.jaxpr.outvars), instantiate=True)
    groups = _groups(jaxpr.eqns)
    # A stage's program must not depend on how the glue lays its values out.
    alone = {*_variables(jaxpr.outvars)}
    staged = {v for group in groups if _is_stage(group[0]) for v in group[0].outvars}
    for group in filter(lambda group: _is_stage(group[0]), groups):
        alone.update(v for v in _variables(group[0].invars) if v not in staged)

    known = dict(zip(jaxpr.constvars, map(jnp.asarray, traced.consts), strict=True))
    known |= {id(v): jnp.asarray(v.val, v.aval.dtype) for v in jaxpr.outvars if _is_literal(v)}
    places = {v: _Place(v) for v in (*jaxpr.constvars, *jaxpr.invars)}
    steps = []
    for number, group in enumerate(groups):
        made = dict.fromkeys(v for equation in group for v in equation.outvars)
        later = {v for rest in groups[number + 1 :] for e in rest for v in _variables(e.invars)}
        reads = [*dict.fromkeys(v for e in group for v in _variables(e.invars) if v not in made)]
        writes = [v for v in made if v in later or v in alone]
        layout: dict[Any, list[Any]] = defaultdict(list)
        for v in writes:
            shared = v not in alone and not jax.dtypes.issubdtype(v.aval.dtype, jax.dtypes.extended)
            buffer = (number, v.aval.dtype) if shared else v
            offset = sum(other.aval.size for other in layout[buffer]) if shared else None
            places[v] = _Place(buffer, offset)
            layout[buffer].append(v)
        info = jaxpr.debug_info._replace(arg_names=None, result_paths=None)
        part = core.ClosedJaxpr(core.Jaxpr([], reads, writes, group, debug_info=info), [])
        sources = [*dict.fromkeys(places[v].buffer for v in reads)]
        steps.append((_compiled(part, places, sources, layout), sources, list(layout)))
    outputs = [id(v) if _is_literal(v) else v for v in jaxpr.outvars]

    def run(leaves: list[Any]) -> list[Any]:
        buffers = known | dict(zip(jaxpr.invars, leaves, strict=True))
        for program, sources, targets in steps:
            buffers.update(zip(targets, program(*[buffers[b] for b in sources]), strict=True))
        return [buffers[v] for v in outputs]

    return run


def _groups(equations: list[Any]) -> list[list[Any]]:
    """In the order to run: glue as early as it can, in even rounds, and stages in the odd ones."""
    rounds: dict[Any, int] = {}
    groups: dict[tuple[int, int], list[Any]] = defaultdict(list)
    for number, equation in enumerate(equations):
        apart = _is_stage(equation)
        ready = max((rounds.get(v, 0) for v in _variables(equation.invars)), default=0)
        turn = ready + 1 - ready % 2 if apart else ready + ready % 2
        rounds.update(dict.fromkeys(equation.outvars, turn))
        groups[turn, number * apart].append(equation)
    return [groups[key] for key in sorted(groups)]


def _compiled(
    part: Any, places: dict[Any, _Place], sources: list[Any], layout: dict[Any, list[Any]]
) -> Callable[..., Any]:
    """A gradient hands hundreds of small arrays on, and each would cost a call microseconds."""

    def program(*arrays: Any) -> list[Any]:
        buffers = dict(zip(sources, arrays, strict=True))

        def read(v: Any) -> Any:
            buffer, offset = places[v]
            if offset is None:
                return buffers[buffer]
            return jax.lax.slice(buffers[buffer], [offset], [offset + v.aval.size]).reshape(
                v.aval.shape
            )

        found = core.jaxpr_as_fun(part)(*map(read, part.jaxpr.invars))
        values = dict(zip(part.jaxpr.outvars, found, strict=True))
        return [
            values[vs[0]]
            if places[vs[0]].offset is None
            else jax.lax.concatenate([jnp.ravel(values[v]) for v in vs], 0)
            for vs in layout.values()
        ]

    if _has_loop(part.jaxpr):  # which `one_kernel` may have marked
        return kernel_jit(program).outermost
    return large_jit(program, quickly=not _is_stage(part.jaxpr.eqns[0])).outermost


def _has_loop(jaxpr: Any) -> bool:
    inner = (getattr(x, "jaxpr", x) for e in jaxpr.eqns for x in jax.tree.leaves(e.params))
    return any(
        e.primitive.name in ("while", "scan", "xla_metadata_value") for e in jaxpr.eqns
    ) or any(_has_loop(x) for x in inner if isinstance(x, core.Jaxpr))


def _is_stage(equation: Any) -> bool:
    return equation.params.get("name") == _MARK


def _is_literal(atom: Any) -> bool:
    return isinstance(atom, core.Literal)


def _variables(atoms: Any) -> list[Any]:
    return [atom for atom in atoms if not _is_literal(atom)]
