"""Several nodes on one JetStream store: who owns which plant, and how a request gets there."""
