"""Chunks of work: compiled once, run in parallel, stored and resumed."""
