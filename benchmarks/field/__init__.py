"""The field trial: detectors fitted to logs of real plants. docs/field-trial.md defines the figures."""
