"""The read side: history, status and plot data."""
