"""Expressions, operators, laws, and the System that they make. No I/O."""
