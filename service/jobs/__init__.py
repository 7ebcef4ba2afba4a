"""Checks and replays, run in child processes."""
