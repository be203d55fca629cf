"""The learnt model, with what is needed to tell whether it still applies."""

import hashlib
import json
from dataclasses import dataclass

from titod.config.controllers.base import ModelBasedSection
from titod.config.model import model_table
from titod.config.rig import RigFile
from titod.controllers.base import Learnt


@dataclass(frozen=True, eq=False)
class Knowledge:
    learnt: Learnt
    origin: str | None  # the `given_model_digest` of the rig file that it was learnt under

    def for_rig(self, rig: RigFile) -> Learnt | None:
        """None if the user has written another model or other points since, which then win."""
        return self.learnt if given_model_digest(rig) in (None, self.origin) else None


def given_model_digest(rig: RigFile) -> str | None:
    section = rig.controller
    if not isinstance(section, ModelBasedSection) or section.model is None:
        return None
    table = model_table(section.model.to_model(rig.rig.period))
    # Not by its class, whose module would bring the whole tuner into every daemon.
    if points := getattr(section, "points", None):
        mark = {"model": {"verified"}}  # says nothing of the model, and older digests lack it
        table["points"] = [point.model_dump(mode="json", exclude=mark) for point in points]
    return hashlib.sha256(json.dumps(table).encode()).hexdigest()
