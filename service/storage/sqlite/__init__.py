"""The store of a single server: SQLite in a data folder."""
