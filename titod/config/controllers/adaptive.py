"""The keys of every kind that can tune itself."""

from pydantic import Field

from titod.config.controllers.base import ModelBasedSection


class AdaptiveSection(ModelBasedSection):
    adapt: bool = Field(False, description="Learn the model while running, under supervision.")
