"""Scores of alarms against labelled attacks."""
