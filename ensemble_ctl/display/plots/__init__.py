"""The pictures of one pulse, a file for each. They are given numbers, and compute nothing."""
