"""The range of the numbers in a sample."""

LARGEST_VALUE = 1e100  # Its square still fits in a float.
LARGEST_K = 2**53  # JSON readers keep whole numbers exact up to here.
