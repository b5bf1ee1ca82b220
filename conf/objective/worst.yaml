# A smooth stand-in for the largest error.
name: worst
