"""Plots, progress and summaries."""
