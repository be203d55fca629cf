"""Linear models as the rig file writes them, for `[controller.model]` and `[plant]`."""

from abc import abstractmethod
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, NonNegativeFloat, SerializeAsAny, model_validator

from titod.config.kinds import Kinds
from titod.config.section import KeyProblem, Section
from titod.errors import DesignError
from titod.models.fraction import Fraction
from titod.models.sampling import Model
from titod.models.transfer import Transfer

MAX_TERMS = 256


class LinearModel(Section):
    @abstractmethod
    def to_model(self, period: float) -> Model: ...

    def shape(self) -> tuple[int, int]:
        """(sensors, actuators)"""
        model = self.to_model(1.0)
        return model.outputs, model.inputs


class FractionModel(LinearModel):
    """A y = B u."""

    kind: Literal["fraction"] = Field(description="A left polynomial matrix fraction, A y = B u.")
    domain: Literal["z", "s"] = Field("z", description="Sampled at the period, or continuous.")
    A: list[list[list[float]]] = Field(
        min_length=1,
        max_length=MAX_TERMS,
        description="One sensors x sensors matrix for each rising power of z^-1 or s.",
    )
    B: list[list[list[float]]] = Field(
        min_length=1,
        max_length=MAX_TERMS,
        description="One sensors x actuators matrix for each rising power of z^-1 or s.",
    )

    @model_validator(mode="after")
    def _check_matrices(self) -> Self:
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
        return self

    def to_model(self, period: float) -> Fraction:
        a, b = np.array(self.A, dtype=float), np.array(self.B, dtype=float)
        return Fraction(a, b, period if self.domain == "z" else None)


class TransferModel(LinearModel):
    """Element [i][j] is from actuator j to sensor i."""

    kind: Literal["transfer"] = Field(description="A matrix of continuous transfer functions.")
    num: list[list[list[float]]] = Field(
        min_length=1, description="Numerator [sensor][actuator], in falling powers of s."
    )
    den: list[list[list[float]]] = Field(
        min_length=1, description="Denominator [sensor][actuator], in falling powers of s."
    )
    delay: list[list[NonNegativeFloat]] | None = Field(
        None, description="Delay [sensor][actuator] in seconds; need not be whole periods."
    )

    @model_validator(mode="after")
    def _check_elements(self) -> Self:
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
        return self

    def to_model(self, period: float) -> Transfer:
        no_delay = np.zeros((len(self.num), len(self.num[0])))
        delay = no_delay if self.delay is None else np.array(self.delay, dtype=float)
        return Transfer(self.num, self.den, delay)


def model_table(model: Model) -> dict[str, Any]:
    """The keys of a `[controller.model]` for this model; also its JSON form."""
    if isinstance(model, Transfer):
        num, den = ([[list(x) for x in row] for row in part] for part in (model.num, model.den))
        return {"kind": "transfer", "num": num, "den": den, "delay": model.delay.tolist()}
    domain = "s" if model.period is None else "z"
    return {"kind": "fraction", "domain": domain, "A": model.a.tolist(), "B": model.b.tolist()}


def model_from_table(table: dict[str, Any], period: float) -> Model:
    """The inverse of `model_table`. It checks nothing, so it is not for what users write."""
    section = FractionModel if table["kind"] == "fraction" else TransferModel
    return section.model_construct(**table).to_model(period)


MODEL_KINDS = Kinds(
    {"fraction": f"{__name__}:FractionModel", "transfer": f"{__name__}:TransferModel"}
)
AnyModel = Annotated[SerializeAsAny[LinearModel], BeforeValidator(MODEL_KINDS.parse), MODEL_KINDS]
