"""The `Estimator` base class: samples in, results out."""
