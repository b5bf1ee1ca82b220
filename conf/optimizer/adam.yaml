# Adam, with bias correction.
name: adam
beta1: 0.9
beta2: 0.999
epsilon: null  # 1e-8, or less where the gradient's unit asks for it
