# The first start makes an admin's token:  docker compose exec loopwarden cat admin.token
services:
  loopwarden:
    build: .
    restart: unless-stopped
    ports:
      # Plain HTTP, so it is open to this machine only. docs/access.md says how to go further.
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
