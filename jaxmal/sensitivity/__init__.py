"""Designs and estimators of global sensitivity analysis."""
