"""The estimators: for each its settings, its kernel and its class."""
