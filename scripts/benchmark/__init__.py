"""The benchmark. `python -m benchmark` runs it, with scripts/ on the path."""
