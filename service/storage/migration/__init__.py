"""Moves a data folder into a cluster."""
