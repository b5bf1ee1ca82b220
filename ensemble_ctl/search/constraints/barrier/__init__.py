"""Limits that tie steps together, such as `slew` and `rms`, in any combination with the others."""
