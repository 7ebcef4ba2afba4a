"""The demonstration: simulated plants streamed through a service of its own. Internal."""
