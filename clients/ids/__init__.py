"""The logs of intrusion detectors: followed for a server, or read for a replay."""
