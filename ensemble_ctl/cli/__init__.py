"""Arguments and Hydra; errors become exit codes."""
