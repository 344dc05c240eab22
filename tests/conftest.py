from pathlib import Path

import pytest

from jaxseis._jax_setup import tune_own_process

# Before any test touches JAX. Importing jaxseis has also turned on 64-bit floats.
tune_own_process()


@pytest.fixture(scope="session")
def shared():
    """Other people's data, kept beside the checkout and never in it."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not folder.is_dir():
        pytest.skip("the reference data in ../shared are absent")
    return folder


@pytest.fixture
def compiled():
    """The names of the programs that JAX compiles, or loads from its cache, during a test."""
    import jax

    names = []

    def listen(event, seconds, **about):
        # "stage" is how JAX takes in a NumPy array of a new shape. It computes nothing.
        if event.endswith("backend_compile_duration") and about["fun_name"] != "jit(stage)":
            names.append(about["fun_name"])

    jax.monitoring.register_event_duration_secs_listener(listen)
    yield names
    jax.monitoring.unregister_event_duration_listener(listen)
