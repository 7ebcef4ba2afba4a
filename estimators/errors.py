"""What the library raises. Every message is fit to show to a user."""


class DocumentError(ValueError):
    """A YAML or JSON document cannot be read, or does not follow its schema."""


class PlantError(ValueError):
    """A plant file is wrong, or its estimator cannot work on its model."""


class ScenarioError(ValueError):
    """A scenario file is wrong, or cannot be simulated."""


class SampleError(ValueError):
    """A block of samples was refused. The estimator is as it was."""


class SnapshotError(ValueError):
    """A snapshot was refused. The estimator is as it was."""


class FitError(ValueError):
    """No model can be fitted to a log."""
