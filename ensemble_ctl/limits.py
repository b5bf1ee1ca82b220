"""The largest input that is accepted. Each limit lies well above real use."""

from ensemble_ctl.errors import InputError

LEVELS = 1024
DENSITY_LEVELS = 128
STATE_NUMBERS = 1 << 20
STEPS = 1_000_000
PULSE_NUMBERS = 10_000_000  # steps times controls
BASIS_NUMBERS = 20_000_000  # steps times cosines, where limits need their whole table
CONTROLS = 256
PARAMETERS = 256
MEMBERS = 1_000_000
GRID_POINTS = 100_000
RESTARTS = 10_000
SWEEP_RUNS = 100_000
THREADS = 1024

FILE_BYTES = 64 << 20
YAML_BYTES = 1 << 20
YAML_NODES = 200_000  # after aliases are expanded
NESTING = 50
POWER = 1000
TERMS = 512
NONZEROS = 10_000_000
OPERATOR_WORK = 2 * 10**10  # multiplications spent on building the operators of one file
OPERATOR_NUMBERS = 60_000_000  # matrix entries made on the way

STEP_NORM = 10_000.0  # bound on Δt‖X‖, in radians
SLICES = 2_000_000  # of 4 radians at most, into which a series cuts the whole pulse


def require(amount: float, limit: float, what: str, remedy: str) -> None:
    """Refuse an `amount` of `what` (a plural, such as "steps") that exceeds its limit."""
    if amount > limit:
        found = f"{amount:,.0f}" if amount < 1e15 else "too many"
        raise InputError(f"found {found} {what}, and the limit is {limit:,.0f}. {remedy}")
