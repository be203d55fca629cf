"""Linear models as the rig file writes them, for `[controller.model]` and `[plant]`."""

from abc import abstractmethod
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import (
    BeforeValidator,
    NonNegativeFloat,
    NonNegativeInt,
    PositiveFloat,
    SerializeAsAny,
)

from titod.config.kinds import Kinds
from titod.config.section import KeyProblem, Section, default, optional, required
from titod.errors import DesignError
from titod.models.delays import split_delays, with_delays
from titod.models.fraction import Fraction
from titod.models.resampling import resampled
from titod.models.sampling import MAX_DELAY_PERIODS, Model, as_sampled_fraction
from titod.models.statespace import StateSpace
from titod.models.transfer import Transfer

MAX_TERMS = 256
MAX_STATES = 256


class LinearModel(Section):
    verified: Literal[False] | None = optional(
        "The mark of `titod identify`. It acts as `verified` in [controller]."
    )

    @abstractmethod
    def to_model(self, period: float) -> Model: ...

    def shape(self) -> tuple[int, int]:
        """(sensors, actuators)"""
        model = self.to_model(1.0)
        return model.outputs, model.inputs


class FractionModel(LinearModel):
    """A y = B u."""

    kind: Literal["fraction"] = required("A left polynomial matrix fraction, A y = B u.")
    domain: Literal["z", "s"] = default("z", "Sampled at the period, or continuous.")
    A: list[list[list[float]]] = required(
        "One sensors x sensors matrix for each rising power of z^-1 or s.",
        min_length=1,
        max_length=MAX_TERMS,
    )
    B: list[list[list[float]]] = required(
        "One sensors x actuators matrix for each rising power of z^-1 or s.",
        min_length=1,
        max_length=MAX_TERMS,
    )

    def check_keys(self) -> None:
        p = len(self.A[0])
        m = len(self.B[0][0]) if self.B[0] else 0
        for key, matrices, columns in (("A", self.A, p), ("B", self.B, m)):
            if not p or not m or any([len(row) for row in x] != [columns] * p for x in matrices):
                raise KeyProblem(f"every matrix must have {p} rows of {columns} numbers", key)
        if self.domain == "z" and np.any(self.B[0]):
            raise KeyProblem(
                "the first matrix must be zero: an output cannot answer in the same sample", "B"
            )
        try:
            self.to_model(1.0).state_space()
        except DesignError as error:
            raise KeyProblem(str(error), "A") from None

    def to_model(self, period: float) -> Fraction:
        a, b = np.array(self.A, dtype=float), np.array(self.B, dtype=float)
        return Fraction(a, b, period if self.domain == "z" else None)


class TransferModel(LinearModel):
    """Element [i][j] is from actuator j to sensor i."""

    kind: Literal["transfer"] = required("A matrix of continuous transfer functions.")
    num: list[list[list[float]]] = required(
        "Numerator [sensor][actuator], in falling powers of s.", min_length=1
    )
    den: list[list[list[float]]] = required(
        "Denominator [sensor][actuator], in falling powers of s.", min_length=1
    )
    delay: list[list[NonNegativeFloat]] | None = optional(
        "Delay [sensor][actuator] in seconds; need not be whole periods."
    )

    def check_keys(self) -> None:
        p, m = len(self.num), len(self.num[0])
        for key, rows in (("num", self.num), ("den", self.den), ("delay", self.delay)):
            if rows is not None and (not m or [len(row) for row in rows] != [m] * p):
                raise KeyProblem(f"must have {p} rows of {max(m, 1)} entries", key)
        for i, j in np.ndindex(p, m):
            num, den = (np.trim_zeros(part[i][j], "f") for part in (self.num, self.den))
            place = f"row {i + 1}, entry {j + 1}"
            if not 0 < len(den) <= 32:
                raise KeyProblem(
                    f"{place} must be a nonzero polynomial of degree 31 at most", "den"
                )
            if len(num) > len(den) or not self.num[i][j]:
                raise KeyProblem(f"{place} needs a degree from 0 to that of its den", "num")

    def to_model(self, period: float) -> Transfer:
        no_delay = np.zeros((len(self.num), len(self.num[0])))
        delay = no_delay if self.delay is None else np.array(self.delay, dtype=float)
        return Transfer(self.num, self.den, delay)


class StateSpaceModel(LinearModel):
    """x' = A x + B u and y = C x + D u."""

    kind: Literal["state-space"] = required("x' = A x + B u and y = C x + D u.")
    domain: Literal["z", "s"] = default("z", "Sampled, where x' is the next state, or continuous.")
    period: PositiveFloat | None = optional(
        "Seconds between a sampled model's samples. "
        "It is converted to the rig's period, which is the default."
    )
    A: list[list[float]] = required("States x states, by rows.", max_length=MAX_STATES)
    B: list[list[float]] = required("States x actuators, by rows.", max_length=MAX_STATES)
    C: list[list[float]] = required(
        "Sensors x states, by rows.", min_length=1, max_length=MAX_STATES
    )
    D: list[list[float]] | None = optional("Sensors x actuators, by rows; zero by default.")
    delay_periods: list[list[NonNegativeInt]] | None = optional(
        "Delay [sensor][actuator] of a sampled model, in whole periods."
    )

    def shape(self) -> tuple[int, int]:
        return len(self.C), len((self.B or self.D or [[]])[0])

    def check_keys(self) -> None:
        n, (p, m) = len(self.A), StateSpaceModel.shape(self)
        if not 0 < m <= MAX_STATES:
            raise KeyProblem(f"every row needs 1 to {MAX_STATES} numbers, one per actuator", "B")
        sizes = {"A": (n, n), "B": (n, m), "C": (p, n), "D": (p, m), "delay_periods": (p, m)}
        for key, (rows, columns) in sizes.items():
            matrix = getattr(self, key)
            if matrix is not None and [len(row) for row in matrix] != [columns] * rows:
                raise KeyProblem(f"must have {rows} rows of {columns} numbers", key)
        if self.domain == "s":
            for key in ("period", "delay_periods"):
                if getattr(self, key) is not None:
                    raise KeyProblem('is only for domain = "z"; remove it', key)
            return
        if max(map(max, self.delay_periods or [[0]])) > MAX_DELAY_PERIODS:
            raise KeyProblem(
                f"may be {MAX_DELAY_PERIODS} at most; use a longer period", "delay_periods"
            )
        if np.any(np.not_equal(self.D or 0, 0) & np.equal(self.delay_periods or 0, 0)):
            raise KeyProblem(
                "must be zero on paths without delay: an output cannot answer in the same sample",
                "D",
            )

    def to_model(self, period: float) -> StateSpace:
        n, (p, m) = len(self.A), StateSpaceModel.shape(self)
        a, b, c = (
            np.array(matrix, dtype=float).reshape(shape)
            for matrix, shape in ((self.A, (n, n)), (self.B, (n, m)), (self.C, (p, n)))
        )
        d = np.zeros((p, m)) if self.D is None else np.array(self.D, dtype=float)
        if self.domain == "s":
            return StateSpace(a, b, c, d)
        delays = np.array(self.delay_periods or np.zeros((p, m)), dtype=int)
        return resampled(with_delays(StateSpace(a, b, c, d, self.period or period), delays), period)


def model_table(model: Model) -> dict[str, Any]:
    """The keys of a `[controller.model]` for this model; also its JSON form."""
    if isinstance(model, StateSpace):
        return _state_space_table(model)
    if isinstance(model, Transfer):
        num, den = ([[list(x) for x in row] for row in part] for part in (model.num, model.den))
        return {"kind": "transfer", "num": num, "den": den, "delay": model.delay.tolist()}
    domain = "s" if model.period is None else "z"
    return {"kind": "fraction", "domain": domain, "A": model.a.tolist(), "B": model.b.tolist()}


def _state_space_table(model: StateSpace) -> dict[str, Any]:
    core, delays = split_delays(model)
    table: dict[str, Any] = {"kind": "state-space"}
    table |= {"domain": "s"} if model.period is None else {"domain": "z", "period": model.period}
    table |= {"A": core.a.tolist(), "B": core.b.tolist(), "C": core.c.tolist()}
    if core.d.any() or not core.states:
        table["D"] = core.d.tolist()
    if delays.any():
        table["delay_periods"] = delays.tolist()
    return table


def published_model(key: str, model: Model | None) -> dict[str, Any]:
    """A model as JSON output shows it, under `key` and under `key` + "_state_space".

    Readers of `key` expect polynomials in A and B, so a sampled state-space model is a fraction
    there, and exact under the second key. That is null for any other model.
    """
    exact = None
    if isinstance(model, StateSpace) and model.period is not None:
        exact, model = model_table(model), as_sampled_fraction(model, model.period)
    return {key: None if model is None else model_table(model), f"{key}_state_space": exact}


def exact_table(message: dict[str, Any], key: str) -> dict[str, Any] | None:
    """The better of the two tables that `published_model` gave for `key`."""
    return message.get(f"{key}_state_space") or message.get(key)


_SECTIONS: dict[str, type[LinearModel]] = {
    "fraction": FractionModel,
    "transfer": TransferModel,
    "state-space": StateSpaceModel,
}


def model_from_table(table: dict[str, Any], period: float) -> Model:
    """The inverse of `model_table`. It checks nothing, so it is not for what users write."""
    return _SECTIONS[table["kind"]].model_construct(**table).to_model(period)


MODEL_KINDS = Kinds({kind: f"{__name__}:{section.__name__}" for kind, section in _SECTIONS.items()})
AnyModel = Annotated[SerializeAsAny[LinearModel], BeforeValidator(MODEL_KINDS.parse)]
