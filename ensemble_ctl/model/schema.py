"""The names of a system file's fields; light enough to check a command line against."""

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
    "initial",
    "target",
    "gate",
    "subspace",
    "fidelity",
    "best_fidelity",
    "units",
    "tuned_alpha",
)
RATE_OPTIMIZERS = ("sgd", "momentum", "adam")
SCORE_COLUMNS = ("fidelity", "error", "loss")  # of members.csv, beside the parameters
