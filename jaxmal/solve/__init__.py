"""Trajectories: the solvers, the lane driver and the differentiable path."""
