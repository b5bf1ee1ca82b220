# The mean error of the worst members.
name: cvar
tail: 0.1  # their share
