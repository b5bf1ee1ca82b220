# Steps along a running mean of the gradient.
name: momentum
beta: 0.9
