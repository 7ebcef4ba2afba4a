"""The Loopwarden server: sessions, storage and the HTTP and WebSocket API."""
