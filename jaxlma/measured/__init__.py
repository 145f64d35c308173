"""From the file that an instrument wrote to a `Dataset`. Nothing here needs JAX."""
