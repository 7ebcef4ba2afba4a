"""Runs a log through a plant's estimator, here or on a server, and sums up its alarms. Internal."""
