"""The keys under which the middleware leaves what it found in a request's scope."""

CALLER = "loopwarden.caller"
"""A request that comes with one is from a node of the cluster, which has checked and counted it."""

TARGET = "loopwarden.target"
REFUSAL = "loopwarden.refusal"
