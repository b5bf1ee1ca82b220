# Plain gradient steps.
name: sgd
