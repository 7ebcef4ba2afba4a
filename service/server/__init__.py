"""Start-up, wiring, and all that touches uvicorn."""
