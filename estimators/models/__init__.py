"""Linear and nonlinear dynamics."""
