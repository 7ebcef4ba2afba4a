"""Alarms: episodes made from results, their states, and what operators do about them."""
