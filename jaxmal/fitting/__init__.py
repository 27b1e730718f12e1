"""Likelihoods, optimisers, uncertainty and forecasts."""
