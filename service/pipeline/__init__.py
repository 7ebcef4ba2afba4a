"""From samples to results, with no I/O. The server and `replay` share it."""
