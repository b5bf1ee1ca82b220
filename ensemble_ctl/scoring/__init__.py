"""What a given pulse does: its errors on test members, and its certificate. No I/O."""
