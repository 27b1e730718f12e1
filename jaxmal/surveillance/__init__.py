"""Case files, Thai calendars and provinces. Nothing here imports JAX."""
