"""From YAML and JSON to checked data."""
