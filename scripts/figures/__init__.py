"""The figures of the manual."""
