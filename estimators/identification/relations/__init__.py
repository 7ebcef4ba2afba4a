"""Learns the detector `relations` from a log, and measures it on rows that it was not fitted to."""
