"""Validation of the sizing functions' arguments."""

from ariete_sim.errors import InputError

MAX_VALVE_TO_PIPE_RATIO = 1.05  # a valve of the line's own size may be this much wider than the pipe's bore

# Beyond any real duty in SI, yet narrow enough that no formula overflows.
_MIN_VALUE, _MAX_VALUE = 1e-12, 1e12


def require_positive(**values: float) -> None:
    """Raise `InputError` unless each value is positive and plausible. Its keyword names it in the message."""
    for name, value in values.items():
        if not _MIN_VALUE < value < _MAX_VALUE:
            problem = "must be above zero" if value <= 0 else "is far outside any real duty"
            raise InputError(f"the {name.replace('_', ' ')} {problem}. Check its value and its unit.")
