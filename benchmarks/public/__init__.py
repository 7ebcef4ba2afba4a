"""BATADAL and Tennessee Eastman, run through the public commands, beside two baselines."""
