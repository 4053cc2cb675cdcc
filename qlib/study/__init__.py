"""Asking questions of a model: solve, compare, sweep and size."""
