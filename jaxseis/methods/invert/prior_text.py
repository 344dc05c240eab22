"""Priors in words, from the settings that a summary holds."""

from collections.abc import Iterator, Mapping
from typing import Any

from jaxseis.models import moho_zones as zones
from jaxseis.models import thermal
from jaxseis.models.cells import (
    COVER_TIME,
    CRUST,
    CRUST_STEPS,
    LAYERING,
    SOIL_POISSON,
    SOIL_SPREAD,
    SOIL_STEPS,
    STIFF_GROUND,
)
from jaxseis.models.graded import ANISOTROPY_DEVIATION, COVER_THICKNESS
from jaxseis.runs.style import LABELS, Scale

_UNITS = {"vs": " km/s", "vp_vs": "", "density": " g/cm³"}
_NOISE = {
    "directional": "at least the scatter of its events and the error that their directions share, "
    "correlated as its filter implies, with a factor of 1 ± 0.1 on the trace's size, and factors "
    "of 1 ± 0.01-0.02 on the thickness and the Vp of the crust that it sees, and, where the prior "
    "has a Moho, an unknown loss of its multiples to scattering",
    "stack": "correlated as its filter and its own errors imply",
    "smooth": "at least its stated errors and a floor, both correlated in period",
    "independent": "independent",
    "exponential": "exponentially correlated",
    "gaussian": "Gaussian-correlated",
    "matrix": "with the given covariance",
}


def describe_prior(prior: Mapping[str, Any], crustal: bool = True) -> Iterator[str]:
    scale = Scale.of(prior["max_depth"])
    bottom = f"{prior['max_depth'] * scale.per_km:g} {scale.unit}"
    yield from (_graded if prior["earth"] == "graded" else _blocky)(prior, bottom)
    if prior["earth"] == "graded":
        yield _steps(crustal, prior)
    if prior.get("with_moho"):
        yield from _moho(prior)
    elif prior["earth"] == "graded" and not (isinstance(vs := prior["vs"], Mapping) and vs["mean"]):
        yield _pull(crustal, prior["max_depth"])
    for name, unit in _UNITS.items():
        text = _property(prior[name], unit)
        if prior["earth"] == "graded" and name == "vs":
            text = text.replace("uniform over", "within").partition(", from each")[0]
        elif prior["earth"] == "graded" and not text.startswith(("from", "fixed")):
            text += "; smooth with depth"
        yield f"{LABELS[name]}: {text}."
    if prior.get("with_moho") and not isinstance(prior["vp_vs"], float | int):
        own = prior["mantle_vp_vs"]
        yield (
            "Vp/Vs also steps at each interface of the crust, by an unknown factor times the step "
            "of Vs. Below the Moho it has a value of its own"
            + (f", {own['mean']:g} ± {own['std']:g}." if own else ".")
        )
    if prior.get("geotherm"):
        yield (
            f"The crust is rock on a geotherm of {_span(list(thermal.GRADIENTS))} °C/km, and "
            f"at most {thermal.HOTTEST:g} °C. By its Vs, each cell lies between a granite and a "
            "mafic rock. Their Vp/Vs, with quartz's transition, replaces the 1.75 above."
        )
    if prior["soft_sediment"]:
        yield "Vp/Vs rises above that in slow layers: by 0.1 at Vs = 2 km/s, and by 2 at 0.5 km/s."
        if prior.get("surface") == "sediment":
            yield "That rise, which pore water makes, has an unknown factor of about 0.6 to 1.2."
    for thickness, vp, vs, density in prior["fixed_layers"]:
        yield f"Fixed layer: {thickness:g} km of Vp {vp:g}, Vs {vs:g} and density {density:g}."
    if prior["max_vs_drop"] is not None:
        yield f"No layer is over {prior['max_vs_drop']:.0%} slower than the fastest above it."
    if prior["vs_rises_to"]:
        yield f"Vs only rises in the top {prior['vs_rises_to']:g} km (prior.vs_rises_to)."
    if prior["reject_implausible"]:
        yield "Vp is at most 8.5 and Vs 5 km/s; the top is no faster or denser than the bottom."
    if isinstance(moho := prior["moho"], Mapping):
        yield f"The Moho's depth, as given: Gaussian, {moho['mean']:g} ± {moho['std']:g} km."
    elif moho:
        yield f"The Moho's depth, as given: {_span(moho)} km."
    below = (
        "20 km more of the last layer, then ak135, uncertain by 4 % to 210 km and 1.5 % below"
        if prior["reference_mantle"]
        else "the half-space"
    )
    yield f"Below the sampled zone: {below}."
    damping = f"have Qp {prior['qp']:g} and Qs {prior['qs']:g}" if prior["qp"] else "are elastic"
    if not prior["qp"] and prior.get("surface") in ("sediment", "water"):
        damping = "attenuate, with a Q that follows from Vs to within an unknown factor"
    shape = "spherical" if prior["spherical"] else "flat"
    yield f"Dispersion is that of a {shape} Earth. Receiver functions {damping}."


def _steps(crustal: bool, prior: Mapping[str, Any]) -> str:
    variance, rate, mean, deviation = CRUST_STEPS if crustal else SOIL_STEPS
    if not crustal:
        return (
            f"For each factor e in vertical S time, the small steps add up to {variance**0.5:.0%}, "
            f"and there are {rate:g} interfaces of {mean:.0%} ± {deviation:.0%}."
        )
    small = LAYERING if prior.get("with_moho") else variance**0.5
    return (
        f"In each second of vertical S time, the small steps add up to {small:g} km/s, and "
        f"there are {rate:g} interfaces of {mean:g} ± {deviation:g} km/s. Steps are larger in the "
        f"top {COVER_TIME[prior['surface']]:g} s or so, and smaller below about 80 km."
    )


def _moho(prior: Mapping[str, Any]) -> Iterator[str]:
    at_sea = prior["surface"] == "water" or any(row[2] == 0 for row in prior["fixed_layers"])
    median, deviation = zones.THICKNESS["sea" if at_sea else "land"]
    widths = zip(zones.WIDTHS, zones.WIDTH_CHANCES, strict=True)
    yield (
        f"There is a Moho. The crust's thickness is log-normal about {median:g} km, by "
        f"{deviation:.0%}; or with a chance of {zones.UNUSUAL_SHARE:.0%} uniform over "
        f"{_span(list(zones.UNUSUAL_THICKNESS))} km. The Moho's zone is this wide: "
        + ", ".join(f"{zones.KM_PER_SECOND * time:g} km ({chance:.0%})" for time, chance in widths)
        + "."
    )
    yield (
        f"Vs is pulled towards a continental crust of {_span(list(zones.CRUST_VS))} km/s from top "
        f"to base, and a mantle of {zones.MANTLE_VS:g} km/s, by ± {zones.SPREAD:g} km/s over each "
        f"4 s of S time. At the surface the pull is {zones.COVER_SLOWING:g} km/s slower, and "
        f"± {zones.SPREAD + zones.COVER_SPREAD:g}. The rise across the Moho is pulled towards "
        f"{zones.CONTRAST[0]:g} ± {zones.CONTRAST[1]:g} km/s, and the "
        f"{zones.KM_PER_SECOND * zones.LID[2]:g} km below it towards {zones.LID[0]:g} ± "
        f"{zones.LID[1]:g} km/s."
    )


def _pull(crustal: bool, bottom: float) -> str:
    if not crustal:
        return (
            "Vs is pulled weakly towards the profile that the curves' wavelengths suggest, to "
            f"within {SOIL_SPREAD:.0%}."
        )
    nodes = (f"{vs:g} ± {std:g} at {z:g} km" for z, vs, std in CRUST.T if z <= 1.25 * bottom)
    return f"Vs is pulled weakly towards a continental crust, in km/s: {', '.join(nodes)}."


def _blocky(prior: Mapping[str, Any], bottom: str) -> Iterator[str]:
    weight = prior["layer_count"]
    weight = weight if isinstance(weight, str) else f"Poisson with mean {weight:g}"
    count = _span(prior["layers"]) + f", {weight}" * isinstance(prior["layers"], list)
    yield f"Uniform layers, with the half-space: {count}."
    spacing = f", at least {prior['min_thickness']:g} km apart" * bool(prior["min_thickness"])
    yield f"Interfaces: uniform down to {bottom}{spacing}."


def _graded(prior: Mapping[str, Any], bottom: str) -> Iterator[str]:
    yield (
        f"A graded Earth of {prior['cells']} thin cells, down to about {bottom}. From cell to cell "
        "Vs takes small random steps, which make gradients and fine layering. Any step may instead "
        "be a sharp interface, more often a rise than a drop. Both grow towards the surface."
    )
    if prior["surface"] in COVER_THICKNESS:
        bounds = list(prior["cover"] or COVER_THICKNESS[prior["surface"]])
        yield f"On top lies {prior['surface']}, of a thickness uniform over {_span(bounds)} km."
    elif prior["surface"]:
        yield "The top is soft sediment, which may be thick, slow, finely bedded and attenuating."
    if prior["radial_anisotropy"]:
        yield f"Vsh/Vsv: 1 ± {ANISOTROPY_DEVIATION:g}, smooth with depth. Vs is Vsv."


def describe_noise(name: str, noise: Mapping[str, Any]) -> str:
    if noise["kind"] == "auto":
        return f"Noise of {name}: as its own `noise_model` says."
    text = f"Noise of {name}: {_NOISE[noise['kind']]}; scale {_level(noise['scale'])}"
    if noise["correlation"]:
        text += f"; correlation length {_level(noise['correlation'])}"
    if noise["student_t"]:
        text += f"; Student-t with {noise['student_t']:g} degrees of freedom"
    return text + "."


def _property(choice: Any, unit: str) -> str:
    if choice == "soil":
        return (
            f"that of a Poisson's ratio uniform over {_span(list(SOIL_POISSON))}, whose lower "
            f"bound falls to 0 as the top's apparent Vs rises over {_span(list(STIFF_GROUND))} km/s"
        )
    if isinstance(choice, str):
        return f"from Vp by the {choice} relation"
    if not isinstance(choice, Mapping):
        return f"{'uniform over' if isinstance(choice, list) else 'fixed at'} {_span(choice)}{unit}"

    def at(key: str, node: int) -> float:
        return choice[key][node] if isinstance(choice[key], list) else choice[key]

    def node_text(node: int) -> str:
        text = f"{at('low', node):g}–{at('high', node):g}"
        if choice["mean"]:
            text = f"{at('mean', node):g} ± {at('std', node):g} within {text}"
        return text + unit + (f" at {choice['depth'][node]:g} km" if choice["depth"] else "")

    nodes = ", ".join(map(node_text, range(len(choice["depth"] or [0]))))
    nodes += ", from each layer's top to its bottom" * bool(choice.get("throughout"))
    return f"{'Gaussian,' if choice['mean'] else 'uniform over'} {nodes}"


def _level(choice: Any) -> str:
    return f"{'log-uniform over' if isinstance(choice, list) else 'fixed at'} {_span(choice)}"


def _span(choice: Any) -> str:
    return f"{choice[0]:g}–{choice[1]:g}" if isinstance(choice, list) else f"{choice:g}"
