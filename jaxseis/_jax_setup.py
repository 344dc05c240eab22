"""JAX defaults that jaxseis needs, each of which gives way to the user's own setting."""

import atexit
import ctypes
import gc
import os
import platform
import sys
from collections.abc import Callable
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import wrapt

_ASYNC = "JAX_CPU_ENABLE_ASYNC_DISPATCH"
CALLING_THREADS = {"PJRT_NPROC": "1", "OPENBLAS_NUM_THREADS": "1", _ASYNC: "false"}
# glibc's options, by name and number: one heap for all threads, and large arrays given back.
_MALLOC = {"ARENA_MAX": (-8, 1), "MMAP_THRESHOLD_": (-3, 2**22), "TRIM_THRESHOLD_": (-1, 2**24)}
if find_spec("jax_plugins"):  # the threads that compile for a GPU would queue for that heap
    del _MALLOC["ARENA_MAX"]
MALLOC_SETTINGS = {f"MALLOC_{name}": str(value) for name, (_, value) in _MALLOC.items()}


def configure_jax() -> None:
    """Turn on 64-bit floats and the compilation cache, now or as soon as JAX is imported.

    Importing JAX here would slow `--help`, and environment variables would reach other programs.
    """
    wrapt.register_post_import_hook(_configure, "jax")


def tune_own_process() -> None:
    """For a process of jaxseis's own that samples, before JAX starts: compute where called.

    The sampler's operations are so small that handing them to a pool costs a third of its time.
    """
    if "jax" in sys.modules:
        return
    os.environ.update({key: os.environ.get(key, x) for key, x in CALLING_THREADS.items()})
    gc.set_threshold(50_000, 50)  # importing and tracing make millions of objects that all live on
    atexit.register(gc.freeze)  # or they would be searched once more, for a second
    if platform.libc_ver()[0] == "glibc" and not MALLOC_SETTINGS.keys() & os.environ.keys():
        for option in _MALLOC.values():
            ctypes.CDLL(None).mallopt(*option)


def forgo_extras() -> None:
    """For a command's own process. ArviZ would load Numba, and xarray Dask, for no gain."""
    for name in ("numba", "dask", "distributed") if "jax" not in sys.modules else ():
        sys.modules.setdefault(name, None)  # type: ignore[arg-type]


def share_gpu_memory() -> None:
    """Before JAX first computes: take a card's memory as needed, not three quarters at once."""
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")


def _configure(jax: Any) -> None:
    options: dict[str, Any] = {"jax_enable_x64": True}
    if not jax.config.jax_compilation_cache_dir and (cache := _cache_folder()):
        options["jax_compilation_cache_dir"] = str(cache)
        options["jax_persistent_cache_min_compile_time_secs"] = 0.02
    for option, value in options.items():
        if option.upper() not in os.environ:
            jax.config.update(option, value)
    if os.environ.get(_ASYNC) == "false":  # JAX does not read this one from the environment
        jax.config.update(_ASYNC.lower(), False)
    with suppress(ImportError, AttributeError):  # JAX has no public way to drop an entry
        cache_module = "jax._src.compilation_cache"
        wrapt.wrap_function_wrapper(cache_module, "get_executable_and_time", _dropping_if_damaged)


def _dropping_if_damaged(read: Callable, _: None, arguments: tuple, keywords: dict) -> Any:
    """A job that is killed while it writes leaves half an entry, which JAX would never replace."""
    try:
        return read(*arguments, **keywords)
    except Exception as error:
        folder = sys.modules["jax"].config.jax_compilation_cache_dir
        try:
            Path(folder, f"{arguments[0]}-cache").unlink()
        except OSError:
            raise error from None
        return None, None  # as for an entry that is not there


def _cache_folder() -> Path | None:
    try:
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "jaxseis"
        folder.mkdir(parents=True, exist_ok=True)
    except (OSError, RuntimeError):  # no home, or a read-only one, as on some cluster nodes
        return None
    return folder if os.access(folder, os.W_OK) else None
