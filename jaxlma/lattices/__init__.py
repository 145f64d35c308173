"""Conduction bands. Nothing here knows about interactions."""
