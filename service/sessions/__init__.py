"""One writer for each plant."""
