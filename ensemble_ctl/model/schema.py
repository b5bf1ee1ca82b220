"""The names of a system file's fields; light enough to check a command line against."""

# A goal has one of AIMS, which says what is wanted, and at most one of SCALINGS.
AIMS = ("target", "gate", "require", "maximize", "minimize")
SCALINGS = ("require", "tolerance", "weight")
GOAL_FIELDS = (
    "initial",
    *AIMS,
    "subspace",
    "target_subspace",
    "fidelity",
    "best_fidelity",
    "tolerance",
    "weight",
)
FIELDS = (
    "parameters",
    "parameters_file",
    "maps",
    "noise",
    "unknowns",
    "definitions",
    "controls",
    "channels",
    "gradients",
    "gyromagnetic_ratio",
    "penalties",
    "duration",
    "steps",
    "substeps",
    "hamiltonian",
    "generator",
    "jumps",
    "observables",
    *GOAL_FIELDS,
    "goals",
    "units",
    "tuned_alpha",
)
SOLE_GOAL = "goal"  # the name of the goal in a file without `goals`
RATE_OPTIMIZERS = ("sgd", "momentum", "adam")
SCORE_COLUMNS = ("fidelity", "error", "loss")  # of members.csv, beside the parameters
VOXEL_COLUMNS = ("x", "y", "z", "voxel_i", "voxel_j", "voxel_k")  # that `maps` adds by itself
