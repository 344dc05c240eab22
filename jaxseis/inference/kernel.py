"""The NumPyro kernel."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpyro import handlers
from numpyro.infer.mcmc import MCMCKernel
from numpyro.util import is_prng_key

from jaxseis.errors import InputError
from jaxseis.inference.blocky.sampler import BlockySampler
from jaxseis.inference.blocky.stack import SHARE_SITE
from jaxseis.inference.blocky.target import Target
from jaxseis.inference.graded.branch import Branch
from jaxseis.inference.graded.sampler import GradedSampler
from jaxseis.inference.graded.steps import STEP_SITE
from jaxseis.inference.sites import Sites, draw_trace

Sampler = BlockySampler | GradedSampler


class JumpHMC(MCMCKernel):
    """HMC with births and deaths of interfaces, for a model that samples an Earth or a stack.

    The model calls `sample_earth` or `sample_stack` once. Beside that it may have any continuous
    site, observation or factor. Each of NumPyro's chains is the cold end of its own ladder of
    `temperatures` chains: by default 1 for a graded Earth, and 3 for uniform layers. Observed sites
    and factors are tempered. All tuning happens during warm-up, for which 200 sweeps usually do.

    Example:
        mcmc = MCMC(JumpHMC(model), num_warmup=200, num_samples=1000, num_chains=4,
                    chain_method="vectorized")
    """

    def __init__(self, model: Callable, temperatures: int | None = None) -> None:
        if temperatures is not None and temperatures < 1:
            raise InputError(f"temperatures is {temperatures}", "Give 1 or more.")
        self._model = model
        self._temperatures = temperatures

    @property
    def model(self) -> Callable:
        return self._model

    @property
    def sample_field(self) -> str:
        return "z"

    def get_diagnostics_str(self, state: Any) -> str:
        return f"log likelihood {float(jnp.mean(state.log_likelihood)):.1f}"

    def init(
        self,
        rng_key: jax.Array,
        num_warmup: int,
        init_params: Any,
        model_args: tuple,
        model_kwargs: dict[str, Any] | None,
    ) -> Any:
        if init_params is not None:
            raise InputError("JumpHMC starts every chain from the prior", "Leave out init_params.")
        single = is_prng_key(rng_key)
        sampler = sampler_for(self._model, model_args, model_kwargs or {})
        temperatures = self._temperatures or sampler.temperatures[0]
        key, chains = (rng_key, 1) if single else (rng_key[0], len(rng_key))
        state = jax.tree.map(jnp.asarray, sampler.start(key, chains, temperatures, num_warmup))
        return _for_numpyro(sampler, state, rng_key)

    def sample(self, state: Any, model_args: tuple, model_kwargs: dict[str, Any] | None) -> Any:
        sampler, keys = sampler_for(self._model, model_args, model_kwargs or {}), state.rng_key
        state = sampler.sweep(state._replace(rng_key=keys if is_prng_key(keys) else keys[0]))
        return _for_numpyro(sampler, state, keys)

    def postprocess_fn(
        self, model_args: tuple, model_kwargs: dict[str, Any] | None
    ) -> Callable[[Sites], Sites]:
        def with_deterministic_sites(sites: Sites) -> Sites:
            model = handlers.substitute(self._model, data=sites)
            trace = handlers.trace(model).get_trace(*model_args, **(model_kwargs or {}))
            derived = {n: s["value"] for n, s in trace.items() if s["type"] == "deterministic"}
            return sites | derived

        return with_deterministic_sites


@dataclass(frozen=True)
class _Bound:
    """A model as a function of the arrays among its arguments. Equal ones share compiled code."""

    model: Callable
    structure: Any
    others: tuple = field(hash=False)  # each leaf of the arguments, with None for an array

    def __call__(self, arrays: list[Any]) -> Any:
        remaining = iter(arrays)
        leaves = [next(remaining) if leaf is None else leaf for leaf in self.others]
        args, kwargs = self.structure.unflatten(leaves)
        return self.model(*args, **kwargs)


def sampler_for(
    model: Callable,
    args: tuple,
    kwargs: dict[str, Any],
    branches: Sequence[Branch] = (),
    room: int = 0,
) -> Sampler:
    """The sampler that suits a model's sites. Nothing is computed. Only graded Earths branch."""
    leaves, structure = jax.tree.flatten((args, kwargs))
    # A model may use a NumPy array as a constant, which a traced one cannot be.
    arrays = [leaf for leaf in leaves if isinstance(leaf, jax.Array)]
    others = tuple(None if isinstance(leaf, jax.Array) else leaf for leaf in leaves)
    constant = any(isinstance(leaf, np.ndarray) for leaf in others)
    bound: Callable = _Bound(model, structure, others)
    bound = partial(bound) if constant else bound  # equal to no other
    found: list[Sampler] = []

    def choose(traced: list[Any]) -> None:
        trace = draw_trace(lambda: bound(traced), jax.random.key(0))
        earths = [n for n, s in trace.items() if {"steps", "layout"} & set(s.get("infer") or ())]
        if earths == [STEP_SITE]:
            found.append(GradedSampler(bound, arrays, trace, branches, room))
        elif earths == [SHARE_SITE]:
            Target(lambda: bound(traced))  # refuses what it cannot sample
            found.append(BlockySampler(bound, arrays))
        else:
            raise InputError(
                f"The model's layers are in the sites {earths}, but JumpHMC takes one unscoped set"
                if earths
                else "The model has no layers",
                "Call jaxseis.sample_earth or sample_stack once, or sample with NumPyro's NUTS.",
            )

    jax.eval_shape(choose, arrays)
    return found[0]


def _for_numpyro(sampler: Sampler, state: Any, keys: jax.Array) -> Any:
    """NumPyro wants a key for each chain, and no axis of chains where there is only one."""
    sites, shape = sampler.sites(state), () if is_prng_key(keys) else (len(keys),)
    z = {name: x.reshape(shape + x.shape[1:]) for name, x in sites.items()}
    return state._replace(z=z, log_likelihood=state.log_likelihood.reshape(shape), rng_key=keys)
