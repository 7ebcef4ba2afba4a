"""Sends the events of alarms to the webhooks and syslog servers of the server's configuration."""
