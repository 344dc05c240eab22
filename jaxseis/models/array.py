"""One NumPyro model of an array's crust, and of all its stations' traces.

The crust is three `crust_figures`, which wander along the shortest tree through the stations. Each
trace is the echoes of the Moho under its station, plus noise. A part of that noise is common to all
stations, a part to near ones, and a part is the station's own. The crust's other layers, which all
stations share too, count as Gaussian noise that each sees through the ringing of its own top.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax.scipy.linalg import solve_triangular

from jaxseis._compilation import Array
from jaxseis.models.tree import Axis, Process, Tree
from jaxseis.observations.lateral import SCATTERING_SITE, scattered_share

FIGURES = ("ps_delay", "crust_vs", "crust_vp_vs")
LAYERINGS = ("interfaces", "fine_layers")
CRUST_SITE = "crust"
# Each is log-normal, as its median and the factor of one deviation.
PRIORS: dict[str, tuple[Any, Any]] = {
    "change_over_100_km": ([0.05, 0.04, 0.025], [2.5, 2.0, 2.0]),  # of each figure, as an rms
    "steps_in_100_km": (0.3, 3.0),
    "step_size": (0.2, 1.5),  # the rms of ln(delay) across one
    "moho_contrast": (0.5, 1.45),  # km/s
    "layering": ([1.0, 1.0], [2.0, 2.5]),  # of each of `LAYERINGS`, over what is usual
    "common_noise": (0.4, 2.0),  # over a trace's rms
    "local_noise": (0.8, 1.5),
    "near_noise_km": (15.0, 2.0),
}
MOST_NEAR_SHARE = 0.9  # of the local noise's variance, which near stations have in common
STEP_SHARES = np.array([1.0, 0.35, 0.2])  # of the step's size, for each figure
Parameters = Mapping[str, jax.Array]


class Evidence(NamedTuple):
    """Stations are in the order of the tree. Traces are in components that are independent."""

    axes: tuple[Axis, Axis, Axis]  # of `FIGURES`, with the delay as its logarithm
    tree: Tree
    distance: Array  # km
    has_trace: Array
    traces: Array  # (station, component), less the ringing of the top
    echoes: Array  # (station, delay, Vp/Vs, component) of a Moho of 1 km/s
    scattered: Array  # what scattering adds to them
    layers: Array  # (station, component, pattern): independent parts of what other layers echo
    layer_variances: Array  # (pattern, layering), as is usual
    log_delay_weights: Array  # (station, delay)
    log_vs_weights: Array  # (station, Vs)

    def process(self, parameters: Parameters, figures: tuple[int, ...] = (0, 2)) -> Process:
        """By default, of the two figures that decide the times of the echoes."""
        rows, axes = np.array(figures), tuple(self.axes[k] for k in figures)
        step = parameters["step_size"] * STEP_SHARES[rows]
        change = parameters["change_over_100_km"][rows]
        return Process.of(axes, self.tree, change, parameters["steps_in_100_km"], step)

    def predicted(self, parameters: Parameters, crust: Array | None = None) -> jax.Array:
        """The traces for a `crust`, which is (station, 2) on those two axes; or for every crust."""
        sharp, added = jnp.asarray(self.echoes), jnp.asarray(self.scattered)
        if crust is not None:
            place = jnp.arange(len(crust)), *crust.T
            sharp, added = sharp[place].astype(float), added[place].astype(float)
        share = scattered_share(parameters[SCATTERING_SITE]).astype(sharp.dtype)
        return parameters["moho_contrast"].astype(sharp.dtype) * (sharp + share * added)


class Noise(NamedTuple):
    """Of all traces: a matrix between stations, and the layers' patterns by Woodbury's identity."""

    own_variance: jax.Array  # of what a station shares with no other
    precision: jax.Array  # between stations, in each component
    patterns: jax.Array  # for unit variance
    pulls: jax.Array  # `precision` times those
    factor: jax.Array  # Cholesky's, of the posterior precision of the patterns' sizes
    log_determinant: jax.Array

    @classmethod
    def of(cls, evidence: Evidence, parameters: Parameters) -> Self:
        local, share = parameters["local_noise"] ** 2, parameters["near_share"]
        near = share * jnp.exp(-evidence.distance / parameters["near_noise_km"])
        shared, used = parameters["common_noise"] ** 2 + local * near, evidence.has_trace
        own = local * (1 - share)
        root = jnp.linalg.cholesky(
            shared * used * used[:, None] + jnp.diag(jnp.where(used, own, 1))
        )
        inverse = solve_triangular(root, jnp.eye(len(root)), lower=True)
        precision = inverse.T @ inverse
        sizes = jnp.sqrt(evidence.layer_variances @ parameters["layering"] ** 2)
        patterns = jnp.float32(sizes) * evidence.layers
        pulls = jnp.tensordot(jnp.float32(precision), patterns, 1)
        information = jnp.tensordot(pulls, patterns, ((0, 1), (0, 1))).astype(float)
        factor = jnp.linalg.cholesky(jnp.eye(len(sizes)) + information)
        logs = patterns.shape[1] * jnp.log(root.diagonal()).sum() + jnp.log(factor.diagonal()).sum()
        return cls(own, precision, patterns, pulls, factor, 2 * logs)

    def scores(self, rest: Array) -> jax.Array:
        """The patterns' sizes in the traces, each in deviations of its posterior."""
        pulled = jnp.tensordot(jnp.float32(rest), self.pulls, 2)
        return solve_triangular(self.factor, pulled.astype(float), lower=True)

    def layering(self, scores: jax.Array) -> jax.Array:
        """The traces of the layers that have these `scores`."""
        return self.patterns @ jnp.float32(solve_triangular(self.factor.T, scores))

    def misfit(self, rest: Array) -> jax.Array:
        return (jnp.sum(rest * (self.precision @ rest)) - jnp.sum(self.scores(rest) ** 2)) / 2


class AlongTree(dist.Distribution):
    """The paths of a `Process`."""

    support = dist.constraints.independent(dist.constraints.nonnegative_integer, 2)
    pytree_data_fields = ("process",)

    def __init__(self, process: Process) -> None:
        self.process = process
        super().__init__(event_shape=(len(process.parent), len(process.axes)), validate_args=False)

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> jax.Array:
        grid = (len(axis.values) for axis in self.process.axes)
        nothing = jnp.zeros((self.event_shape[0], *grid))
        keys = jax.random.split(key, int(np.prod(sample_shape)))
        paths = jax.vmap(self.process.draw, (0, None))(keys, nothing)
        return paths.reshape(self.shape(sample_shape))

    def log_prob(self, value: Any, intermediates: Any = None) -> jax.Array:
        return jnp.log(self.process.kinds(value).sum(1)).sum()


def array_model(evidence: Evidence) -> None:
    priors: dict[str, dist.Distribution] = {
        **{n: dist.LogNormal(*np.log(x), validate_args=False) for n, x in PRIORS.items()},
        "near_share": dist.Uniform(0.0, MOST_NEAR_SHARE, validate_args=False),
        SCATTERING_SITE: dist.Normal(0.0, 1.0, validate_args=False),
    }
    parameters: Any = {name: numpyro.sample(name, prior) for name, prior in priors.items()}
    crust: Any = numpyro.sample(CRUST_SITE, AlongTree(evidence.process(parameters)))
    weights = jnp.take_along_axis(evidence.log_delay_weights, crust[:, :1], 1)
    numpyro.factor("plausible", weights.sum())
    numpyro.factor("vs", evidence.process(parameters, (1,)).log_marginal(evidence.log_vs_weights))
    noise, fitted = Noise.of(evidence, parameters), evidence.predicted(parameters, crust)
    numpyro.factor("traces", -noise.misfit(evidence.traces - fitted) - noise.log_determinant / 2)
