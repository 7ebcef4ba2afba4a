"""The plant file: its keys, its limits, and the `Plant` that it describes."""
