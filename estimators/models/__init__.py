"""Linear and nonlinear models, behind the one interface in `base`."""
