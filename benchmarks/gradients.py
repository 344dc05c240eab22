"""Gradients of a whole model a second on a GPU, with its kernels and with XLA's own loops."""

import argparse
import math
import time
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

import jaxseis as js
from jaxseis import _lanes
from jaxseis._compilation import large_jit
from jaxseis.inference import devices
from jaxseis.inference.sampler import sampler_for

PEAK = 67e12  # FLOP/s of an H100 SXM or an H200, in single precision without tensor cores
ROOT_STEPS = 5  # of a search for a phase velocity, as a rule
ARITHMETIC = {"add", "add_any", "sub", "mul", "div", "sqrt", "exp", "log", "integer_pow"}


def operations(jaxpr: Any) -> int:
    """The arithmetic of some traced code, counting a square root or a division as one."""
    total = 0
    for equation in jaxpr.eqns:
        name, parameters = equation.primitive.name, equation.params
        size = equation.outvars[0].aval.size if equation.outvars else 0
        if name == "dot_general":
            summed = parameters["dimension_numbers"][0][0]
            total += 2 * size * math.prod(equation.invars[0].aval.shape[k] for k in summed)
        elif name == "linear_map":
            apply = jax.make_jaxpr(
                lambda *x, maps=parameters["maps"]: maps.apply(x[: maps.split], x[maps.split :])
            )
            total += operations(apply(*(v.aval for v in equation.invars)).jaxpr)
        inner = [getattr(x, "jaxpr", x) for x in parameters.values()]
        turns = ROOT_STEPS if name == "while" else parameters.get("length", 1)
        total += turns * sum(operations(x) for x in inner if hasattr(x, "eqns"))
        total += size * (name in ARITHMETIC)
    return total


def station() -> Any:
    """One trace and one curve, under the default prior."""
    earth = js.Layers([18, 20, 0], [6.1, 6.7, 8.1], [3.5, 3.85, 4.6], [2.7, 2.9, 3.3])
    times, periods = np.arange(-2, 25, 0.1), np.geomspace(6, 40, 12)
    trace = js.ReceiverFunction(times, js.receiver_function(earth, times), 0.06, 2.5)
    curve = js.DispersionCurve(periods, js.dispersion(earth, periods))
    return js.joint_problem(rf=trace, dispersion=curve)


def seconds(function: Callable[..., Any], *arguments: Any) -> float:
    times = []
    for _ in range(21):
        start = time.perf_counter()
        jax.block_until_ready(function(*arguments))
        times.append(time.perf_counter() - start)
    return float(np.median(times[1:]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("stations", type=int, nargs="*", default=[128, 1024], help="of 4 chains")
    counts, device = parser.parse_args().stations, devices.find_device("auto")
    if not devices.is_accelerator(device):
        print("Skipped: there is no GPU.")
        return
    with jax.default_device(devices.find_device("cpu")):
        sampler = sampler_for(js.joint_model, (station(),), {})
        keys = jax.random.split(jax.random.PRNGKey(0), 4 * max(counts))
        points = np.asarray(sampler.target.draw_prior(keys).point).reshape(max(counts), 4, -1)

    def gradient(arrays: list[jax.Array], point: jax.Array) -> jax.Array:
        return sampler.moves.target(sampler.model, arrays).evaluate(point, np.ones(4)).gradient

    served = _lanes._is_served
    print(
        f"| {device.device_kind} | Chains | ms | Gradients a second | Share of peak |\n"
        + "|---" * 5
    )
    for name in ("XLA's loops", "Kernels"):
        _lanes._is_served = served if name == "Kernels" else lambda _: False
        jax.clear_caches()
        if name != "Kernels":
            each = operations(jax.make_jaxpr(gradient)(sampler.arrays, points[0]).jaxpr) / 4
        for count in counts:
            arrays = jax.device_put([np.stack([x] * count) for x in sampler.arrays], device)
            taken = seconds(large_jit(jax.vmap(gradient)), arrays, jax.device_put(points[:count]))
            rate = 4 * count / taken
            figures = f"{4 * count} | {1e3 * taken:.2f} | {rate:,.0f} | {rate * each / PEAK:.1%}"
            print(f"| {name} | {figures} |", flush=True)
    print(f"A gradient takes {each / 1e6:.1f} MFLOP. The models are draws of the prior.")


if __name__ == "__main__":
    main()
