"""Many runs: sweeps, their workers, and comparisons."""
