"""Kills a server under load, and checks that nothing acknowledged is lost or applied twice."""
