"""Times as the API and the log show them."""

from datetime import UTC, datetime

# A time before 2001 counts from the start of a run, and says nothing about the clock.
FIRST_DATE = 1e9


def iso(moment: datetime | float | None = None) -> str:
    """A time or epoch seconds as ISO 8601 in UTC; now by default. Its width is fixed, so the texts sort."""
    if not isinstance(moment, datetime):
        moment = datetime.now(UTC) if moment is None else datetime.fromtimestamp(moment, UTC)
    return moment.astimezone(UTC).isoformat(timespec="milliseconds")[:-6] + "Z"
