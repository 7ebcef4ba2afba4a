"""The forms in which gateways send tag values."""
