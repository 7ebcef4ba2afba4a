"""Recognises kinds of signals in a log. In doubt it says nothing, since a wrong key spoils a detector."""
