"""Reproduction numbers, equilibria, stability, continuation and seasonal orbits."""
