"""From what gateways and intrusion detectors send to a plant's samples."""
