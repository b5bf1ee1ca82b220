"""Samplers, objectives, limits on the pulse, optimizers and the loop that drives them. No I/O."""
