"""Samplers, objectives, pulse limits, optimizers, the loop and the certificate. No I/O."""
