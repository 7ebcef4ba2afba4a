"""The detector that `fit` learns: every signal is compared with what the rest of the plant predicts."""

from .estimator import Relations

__all__ = ["Relations"]
