"""Pulses in and out: tables, arrays and the instruments' own formats."""
