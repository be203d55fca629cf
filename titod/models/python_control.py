"""Models to and from python-control, which is optional: `pip install titod[control]`."""

from types import ModuleType
from typing import Any

from titod.errors import InputError
from titod.models.continuous import has_delay
from titod.models.foreign_systems import state_space_of, transfer_of
from titod.models.fraction import left_fraction
from titod.models.sampling import Model, sampled


def to_control(model: Model, period: float | None = None) -> Any:
    """A `control.StateSpace`; with `period`, a continuous model is sampled, delays and all."""
    if period is not None and model.period not in (None, period):
        raise InputError(f"the model is sampled every {model.period:g} s, not {period:g} s")
    if period is not None:
        system = sampled(model, period)
    elif has_delay(model):
        raise InputError("python-control has no delays in s; give a period to sample the model")
    else:
        system = model.state_space()
    return _control().ss(system.a, system.b, system.c, system.d, system.period or 0)


def from_control(system: Any) -> Model:
    """A `Transfer` for a continuous transfer function, and a `Fraction` for any other system."""
    control = _control()
    if not isinstance(system, control.TransferFunction | control.StateSpace):
        raise InputError("only a TransferFunction or a StateSpace can be converted")
    if system.dt is True:
        raise InputError("the system's period is unspecified; set its dt in seconds")
    if isinstance(system, control.TransferFunction) and not system.dt:
        return transfer_of(system)
    return left_fraction(state_space_of(system))


def _control() -> ModuleType:
    try:
        import control
    except ImportError:
        raise InputError("python-control is not installed; install titod[control]") from None
    module: ModuleType = control
    return module
