"""What differs between members: the laws of the parameters, and the members drawn from them."""
