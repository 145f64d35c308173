"""Grids over U and V: in chunks, on every device or on a cluster, and safe against interruption."""
