"""Attacks by plants by detectors, at an equal share of false alarms."""
