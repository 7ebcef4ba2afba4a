"""Storage on NATS JetStream, for several nodes. It needs the extra `nats`."""
