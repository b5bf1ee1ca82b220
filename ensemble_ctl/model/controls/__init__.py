"""What the pulse sets: controls, channels, their limits and their filters."""
