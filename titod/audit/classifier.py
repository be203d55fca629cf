"""Weighs a loop's signs with a small neural network, which has seen only simulated loops."""

import functools
import json
from dataclasses import dataclass
from importlib import resources

import numpy as np
from scipy import special

from titod.audit.signs import Signs
from titod.models.arrays import Array

CAUSES = ("none", "tight_tuning", "outside_cycle", "stiction")


@dataclass(frozen=True, eq=False)
class Classifier:
    """The last row of each layer is its offset."""

    signs: list[str]
    scaling: Array  # (2, signs): the mean and the standard deviation in training
    hidden: Array
    output: Array

    def scaled(self, rows: Array) -> Array:
        """A sign far outside the training's range counts as if it were at its edge."""
        return np.asarray(((rows - self.scaling[0]) / self.scaling[1]).clip(-4, 4), dtype=float)

    def probabilities(self, signs: Signs) -> dict[str, float]:
        x = self.scaled(np.array([signs[name] for name in self.signs]))
        x = np.tanh(np.append(x, 1) @ self.hidden)
        chances = special.softmax(np.append(x, 1) @ self.output)
        return dict(zip(CAUSES, chances.tolist(), strict=True))


@functools.cache
def trained() -> Classifier:
    stored = json.loads(resources.files(__package__).joinpath("classifier.json").read_bytes())
    return Classifier(
        stored["signs"], *(np.array(stored[x]) for x in ("scaling", "hidden", "output"))
    )
