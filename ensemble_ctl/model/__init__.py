"""The equation, the ensemble, the controls and the goals, and the System that they make. No I/O."""
