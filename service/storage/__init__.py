"""Where plants, samples and results are kept."""
