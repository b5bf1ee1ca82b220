# M new independent members at every iteration.
name: monte_carlo
