"""Compiled steps that the methods share."""
