"""What the kernel reads from a NumPyro model's sites, and which models it refuses."""

import math
from collections.abc import Callable, Collection
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpyro.distributions as dist
from numpyro import handlers
from numpyro.distributions import ExpandedDistribution, Independent, biject_to, constraints

from jaxseis._compilation import large_jit
from jaxseis.errors import InputError
from jaxseis.inference.laws import LogUniform

Sites = dict[str, jax.Array]
Site = dict[str, Any]
Trace = dict[str, Site]
COUNT_SITE = "n_layers"
LIKELIHOOD = "total_log_likelihood"
_FROM_VARIATES: dict[type, Callable[[Any, jax.Array, jax.Array], jax.Array]] = {
    dist.Normal: lambda law, _, normal: law.loc + law.scale * normal,
    dist.Uniform: lambda law, uniform, _: law.icdf(uniform),
    LogUniform: lambda law, uniform, _: law.icdf(uniform),
    dist.BernoulliProbs: lambda law, uniform, _: (uniform < law.probs).astype(int),
}


class Gaussian(NamedTuple):
    """A site with a `loc` and a `scale`, flattened: what shapes the kernel's proposals."""

    residual: jax.Array
    precision: jax.Array


def latent(trace: Trace) -> Trace:
    return {n: s for n, s in trace.items() if s["type"] == "sample" and not s["is_observed"]}


def latent_values(trace: Trace) -> Sites:
    return {name: site["value"] for name, site in latent(trace).items()}


def is_tempered(site: Site) -> bool:
    """Whether a site counts as data. Factors do, unless they are marked as part of the prior."""
    return site["is_observed"] and not site["infer"].get("prior", False)


def log_probability(site: Site) -> jax.Array:
    scale = 1.0 if site["scale"] is None else site["scale"]
    return jnp.sum(scale * site["fn"].log_prob(site["value"]))


def as_gaussian(site: Site) -> Gaussian | None:
    """A Normal, Student-t or the like, also inside `to_event` and `expand`."""
    law = site["fn"]
    while isinstance(law, Independent | ExpandedDistribution):
        law = law.base_dist
    if not (hasattr(law, "loc") and hasattr(law, "scale") and law.support is constraints.real):
        return None
    weight = 1.0 if site["scale"] is None else site["scale"]
    residual = jnp.asarray(site["value"], float) - law.loc
    both = jnp.broadcast_arrays(residual, weight / jnp.asarray(law.scale, float) ** 2)
    return Gaussian(*map(jnp.ravel, both))


def random_variates(key: jax.Array, shape: tuple[int, ...]) -> jax.Array:
    """(2, *shape): uniform, and then normal. One flat generator compiles far sooner than two."""
    uniform = jax.random.uniform(key, (2, math.prod(shape)), minval=jnp.finfo(float).epsneg)
    normal = math.sqrt(2) * jax.lax.erf_inv(2 * uniform[1] - 1)
    return jnp.stack([uniform[0], normal]).reshape(2, *shape)


@large_jit
@jax.vmap
def trace_variates(key: jax.Array) -> jax.Array:
    """For each of some keys, the `variates` of `draw_trace`."""
    # Folding in 0 or 1 would repeat a key that the sites get by splitting.
    return random_variates(jax.random.fold_in(key, 2), (1024,))


def draw_trace(model: Callable[[], Any], key: jax.Array, variates: Any = None) -> Trace:
    """A draw from the prior. A site that cannot be drawn from starts as it does under NUTS.

    The commonest laws take their values from `variates`, a row of uniform and a row of normal ones,
    while those last. That spares the compiler a random generator for each site.
    """
    taken = 0

    def transformed(law: Any, shape: tuple[int, ...]) -> Any:
        nonlocal taken
        while isinstance(law, Independent | ExpandedDistribution):
            law = law.base_dist
        start, end = taken, taken + math.prod(shape)
        if variates is None or end > variates.shape[1] or type(law) not in _FROM_VARIATES:
            return None
        taken = end
        return _FROM_VARIATES[type(law)](law, *variates[:, start:end].reshape(2, *shape))

    def drawn(site: Site) -> Any:
        if site["type"] != "sample" or site["is_observed"]:
            return None
        law, key, shape = site["fn"], site["kwargs"]["rng_key"], site["kwargs"]["sample_shape"]
        if site["value"] is not None:
            raise InputError(
                f"The site {site['name']!r} is substituted, and the kernel would sample it anyway",
                "Fix it with numpyro.handlers.condition, or through its prior.",
            )
        if (value := transformed(law, shape + law.shape())) is not None:
            return value
        try:
            return law(rng_key=key, sample_shape=shape)
        except NotImplementedError:
            transform = _bijection(site)
            size = transform.inverse_shape(shape + law.shape())
            return transform(jax.random.uniform(key, size, minval=-2, maxval=2))

    seeded = handlers.seed(model, key)
    return handlers.trace(handlers.substitute(seeded, substitute_fn=drawn)).get_trace()


def require_own(trace: Trace, names: Collection[str], remedy: str) -> None:
    """The kernel moves these sites by rules that hold only for them as they were made."""
    for name in names:
        site = trace.get(name)
        if site is None:
            cause = "is hidden or renamed by a handler"
        elif site["type"] != "sample":
            continue
        elif site["is_observed"]:
            cause = "is conditioned on a value"
        elif site["cond_indep_stack"] or site["scale"] is not None or hasattr(site["fn"], "_mask"):
            cause = "is inside a plate, a scale or a mask"
        elif site.get("_intervener_id"):
            cause = "is intervened on"
        else:
            continue
        raise InputError(f"The site {name!r} {cause}, but JumpHMC must sample it itself", remedy)


def free_sites(trace: Trace, own: Collection[str]) -> list[str]:
    """The latent sites that the kernel moves in unconstrained coordinates."""
    for name, site in trace.items():
        if site["type"] == "plate" and site["args"][1] not in (None, site["args"][0]):
            raise InputError(
                f"The plate {name!r} subsamples, and JumpHMC needs the exact density",
                "Leave out subsample_size.",
            )
    names = [name for name in latent(trace) if name not in own]
    for name in names:
        if trace[name]["fn"].support.is_discrete:
            raise InputError(
                f"The site {name!r} is discrete, and the kernel samples continuous sites only",
                "Sum it out of the model.",
            )
        _bijection(trace[name])
    return names


def unconstrained(trace: Trace, names: Collection[str]) -> Sites:
    return {name: _bijection(trace[name]).inv(trace[name]["value"]) for name in names}


def trace_at(model: Callable[[], Any], given: Sites, free: Sites) -> tuple[Trace, jax.Array]:
    """Run a model with some sites `given` and the others `free`, that is, unconstrained.

    Also returns the log Jacobian of the free coordinates.
    """
    jacobians = [jnp.zeros(())]

    def value_of(site: Site) -> jax.Array | None:
        name = site["name"]
        if name not in free:
            return given.get(name)
        support = site["fn"].support
        if isinstance(support, constraints.interval):  # NumPyro's own map, in far fewer operations
            share, width = jax.nn.sigmoid(free[name]), support.upper_bound - support.lower_bound
            jacobians.append(jnp.sum(jnp.log(width * share * (1 - share))))
            return support.lower_bound + width * share
        transform = _bijection(site)
        value = transform(free[name])
        jacobians.append(jnp.sum(transform.log_abs_det_jacobian(free[name], value)))
        return value

    trace = handlers.trace(handlers.substitute(model, substitute_fn=value_of)).get_trace()
    return trace, sum(jacobians[1:], jacobians[0])


def require_possible(log_density: jax.Array) -> None:
    if not isinstance(log_density, jax.core.Tracer) and not jnp.isfinite(log_density).all():
        raise InputError(
            "No draw from the prior has a finite likelihood, so the chains cannot start",
            "Check that the priors allow the data (a mode that exists, a wave that arrives) and "
            "that the constraints do not contradict each other.",
        )


def _bijection(site: Site) -> Any:
    try:
        return biject_to(site["fn"].support)
    except NotImplementedError:
        raise InputError(
            f"The site {site['name']!r} has a support with no map from the real numbers",
            "Write it in terms of sites that have one.",
        ) from None
