"""A worker that has grown too large forgets its compiled code."""

import jax

MOST_BYTES, ROOM_FOR_CODE = 3 * 2**30, 2**30


class MemoryLimit:
    """It rises above what forgetting does not free, or every station would compile again."""

    def __init__(self) -> None:
        self.most_bytes = MOST_BYTES

    def enforce(self) -> None:
        if resident_bytes() > self.most_bytes:
            jax.clear_caches()
            self.most_bytes = max(MOST_BYTES, resident_bytes() + ROOM_FOR_CODE)


def resident_bytes() -> int:
    import psutil  # comes with dask.distributed

    return psutil.Process().memory_info().rss
