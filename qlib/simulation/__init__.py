"""Discrete-event simulation: compiled event loops, independent replications and their intervals."""
