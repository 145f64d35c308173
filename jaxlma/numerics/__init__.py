"""Grids, transforms and iterations. Nothing here knows the physics."""
