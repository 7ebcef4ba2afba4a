"""The monitor's keys in a plant file."""

from pydantic import Field

from ...parsing.validation import Positive, Section
from ...plant.schema import Settings


class WindowSettings(Section):
    """An alarm on the running mean of the plain filter's misfit, as `fit` calibrates it."""

    length: float = Field(ge=1, description="In samples.")
    usual: float = Field(ge=0, description="The mean of eᵀS⁻¹e for each reading, without an attack.")
    limit: Positive = Field(description="The running mean's excess over `usual` that raises the alarm.")
    alone: bool = Field(default=False, description="Whether the hypotheses only name the cause.")


class MonitorSettings(Settings):
    tolerance: float = Field(
        default=0.45,
        ge=0.1,
        le=1e3,
        description="A lasting misfit of so many standard deviations is put down to the model.",
    )
    window: WindowSettings | None = None
