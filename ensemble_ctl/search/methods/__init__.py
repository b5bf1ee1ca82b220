"""The mathematics of the second-order steps, on variables that have no bounds and no units."""
