"""Compiling the kernel and running it on threads. Nothing here knows what it computes."""
