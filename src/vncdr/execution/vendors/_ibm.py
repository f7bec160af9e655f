"""What the options of IBM's primitives do to our shots and our values."""

import contextlib
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

from vncdr.execution._driver import USUAL_SHOTS
from vncdr.frontends._source import comes_from

#: The runtime rounds a circuit's shots up to whole randomizations, by default of this many.
_USUAL_RANDOMIZATION = 64
#: IBM cancels a job after so many seconds of usage, and bills them.
_LONGEST_JOB = 3 * 3600


class RuntimeSettings(NamedTuple):
    """The defaults describe any other primitive.

    Attributes:
        mitigations: The names of the options that mitigate, and are on.
        shot_step: The shots of a circuit are rounded up to a multiple of this.
        fixed_shots: The shots of every circuit, whatever is asked for.
    """

    mitigations: tuple[str, ...] = ()
    shot_step: int = 1
    fixed_shots: int | None = None


def runtime_settings(primitive: Any, is_estimator: bool) -> RuntimeSettings:
    options = getattr(primitive, "options", None)
    scale_factor = 0
    if comes_from(primitive, "qiskit_ibm_runtime") and is_estimator:
        scale_factor = _option(options, "resilience_level", 1)
    # The client-side and the server-side estimator fill in what is unset by the same table.
    resilience, twirling = getattr(options, "resilience", None), getattr(options, "twirling", None)
    usual = {
        "zne_mitigation": scale_factor >= 2,
        "pec_mitigation": False,
        "measure_mitigation": scale_factor >= 1,
    }
    mitigations = tuple(name for name, on in usual.items() if _option(resilience, name, on))
    if not (
        _option(twirling, "enable_gates", scale_factor >= 2)
        or _option(twirling, "enable_measure", scale_factor >= 1)
        or {"measure_mitigation", "pec_mitigation"}.intersection(mitigations)
    ):
        return RuntimeSettings(mitigations)
    count, each = (
        _option(twirling, n, 0) for n in ("num_randomizations", "shots_per_randomization")
    )
    return RuntimeSettings(mitigations, count or each or _USUAL_RANDOMIZATION, count * each or None)


def takes_boxes(primitive: Any, may_twirl: bool) -> bool:
    """IBM's client-side primitives refuse a box, and so does any that cannot twirl it."""
    homes = (base.__module__ for base in type(primitive).__mro__)
    is_client_side = any(home.startswith("qiskit_ibm_runtime.executor_") for home in homes)
    return not comes_from(primitive, "qiskit_ibm_runtime") or (may_twirl and not is_client_side)


def job_seconds(primitive: Any) -> int:
    """The usage after which the service cancels one of this primitive's jobs."""
    return min(_option(primitive.options, "max_execution_time", _LONGEST_JOB), _LONGEST_JOB)


@contextlib.contextmanager
def stopping_after(primitive: Any, seconds: float | None) -> Iterator[None]:
    """Lowers ``max_execution_time`` for the jobs that are submitted within, on IBM's primitives."""
    if not (seconds and comes_from(primitive, "qiskit_ibm_runtime")):
        yield
        return
    options, own = primitive.options, primitive.options.max_execution_time
    options.max_execution_time = min(math.ceil(seconds), job_seconds(primitive))
    try:
        yield
    finally:
        options.max_execution_time = own


def default_shots(primitive: Any) -> int:
    """What a primitive would spend on one circuit in one basis, by its own options."""
    for holder in (getattr(primitive, "options", None), primitive):
        precision = getattr(holder, "default_precision", None)
        of_precision = round(precision**-2) if isinstance(precision, float) and precision else 0
        if shots := _option(holder, "default_shots", 0) or of_precision:
            return shots
    return USUAL_SHOTS


def _option(options: Any, name: str, usual: Any) -> Any:
    """The option's value, unless that is None, "auto" or the runtime's ``Unset``."""
    value = getattr(options, name, None)
    return value if isinstance(value, int) else usual
