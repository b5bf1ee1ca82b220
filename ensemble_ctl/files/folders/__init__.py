"""The folders that runs and sweeps leave. Their content is a released format."""
