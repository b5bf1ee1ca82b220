"""Pulses in and out: tables and arrays of all controls, and the instruments' shapes."""
