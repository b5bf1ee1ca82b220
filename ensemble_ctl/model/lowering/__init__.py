"""From complex operators to the one real, sparse form that the engines compute with."""
