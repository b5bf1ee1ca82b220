"""Settings in, run folder out; the Python API."""
