# Mostly the mean error, and partly the worst.
name: balanced
