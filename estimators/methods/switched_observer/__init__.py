"""The switched observer, and the design of its gains."""
