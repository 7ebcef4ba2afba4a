"""The monitor's keys in a plant file."""

from pydantic import Field

from ...plant_file import Settings


class MonitorSettings(Settings):
    tolerance: float = Field(
        default=0.45,
        ge=0.1,
        le=1e3,
        description="A lasting misfit of so many standard deviations is put down to the model.",
    )
