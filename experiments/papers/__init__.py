"""One script a paper. Each has a `TITLE`, its `findings()`, its `figures()` and, for a model, a Sobol `study()`."""
