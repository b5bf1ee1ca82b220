# The mean loss.
name: mean
