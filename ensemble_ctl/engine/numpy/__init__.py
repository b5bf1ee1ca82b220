"""The `numpy` engine: the plain reference, and the only one that follows a mean field."""
