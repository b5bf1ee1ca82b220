"""The language of a system file: its grammar, scalars and operators. It knows no physics."""
