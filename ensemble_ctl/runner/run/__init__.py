"""One run, evaluation or export, from checked keys to its files."""
