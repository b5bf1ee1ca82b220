"""Pulse files of instruments, one module each."""
