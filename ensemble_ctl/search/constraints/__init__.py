"""The pulses that a system allows, as the image of the variables that an optimizer moves."""
