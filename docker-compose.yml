services:
  loopwarden:
    build: .
    restart: unless-stopped
    ports:
      # Whoever reaches this port can read and change every plant, so it is open to this machine only.
      - "127.0.0.1:${LOOPWARDEN_PORT:-8000}:8000"
    volumes:
      - data:/data
    cap_drop:
      - ALL
    security_opt:
      - no-new-privileges:true
    stop_grace_period: 30s

volumes:
  data:
