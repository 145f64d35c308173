"""How much to give a device at a time."""

import jax

USUAL_MEMORY = 8e9  # in bytes, for an accelerator that does not tell
SHARE = 0.25  # of the memory; the rest is for derivatives, and for the caller


def on_accelerator() -> bool:
    return jax.default_backend() != "cpu"


def capacity(bytes_for_each: float) -> int:
    """How many points an accelerator can take at once. It is a power of two, for few shapes."""
    memory = (jax.local_devices()[0].memory_stats() or {}).get("bytes_limit", USUAL_MEMORY)
    return 1 << max(int(SHARE * memory / bytes_for_each).bit_length() - 1, 0)


def rounded_up(size: int, least: int, most: int) -> int:
    """A block for so many points. Each further shape compiles, so they are a factor of 4 apart."""
    while least < size:
        least *= 4
    return min(least, most)
