"""What an instrument's transmitters make of the controls, judged from the equation."""
