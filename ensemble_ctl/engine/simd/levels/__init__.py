"""The `simd` engine for large systems: neighbouring levels of one state share a vector."""
