"""During an alarm: a search for the set of channels that are under attack together."""
