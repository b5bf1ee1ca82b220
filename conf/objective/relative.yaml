# The mean of loss / best_fidelity.
name: relative
