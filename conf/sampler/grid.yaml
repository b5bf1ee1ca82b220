# The same grid at every iteration. It sets M.
name: grid
points: 5  # per continuous parameter
