# Meet every tolerance and requirement on every member, and then widen the margin.
name: margin
