# margin if a goal has a tolerance or requirements, and otherwise balanced.
name: auto
