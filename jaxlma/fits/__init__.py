"""Fits of the model to measurements, by optax steps on the implicit derivatives."""
