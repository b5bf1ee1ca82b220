"""The `simd` engine: the series as LLVM IR for one system, a member in each vector lane."""
