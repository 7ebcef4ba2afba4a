"""Alerts of intrusion detectors, and the rules that match them to plants."""
