# One server:  docker compose up --build --wait
# A cluster:   docker compose --profile cluster up --build --wait balancer
# The first start makes an admin's token:  docker compose exec loopwarden cat admin.token  (or node-1)

x-confined: &confined
  restart: unless-stopped
  cap_drop:
    - ALL
  security_opt:
    - no-new-privileges:true
  stop_grace_period: 30s

x-nats: &nats
  <<: *confined
  profiles: [cluster]
  image: &nats-image nats:2.12.8-alpine
  command: [nats-server, --config, /etc/nats/nats.conf]
  networks: [store]
  depends_on:
    passwords: {condition: service_completed_successfully}
  healthcheck:
    test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:8222/healthz"]
    interval: 5s
    start_period: 120s

x-node: &node
  <<: *confined
  profiles: [cluster]
  build: .
  environment:
    LOOPWARDEN_NATS: nats://nats-1:4222,nats://nats-2:4222,nats://nats-3:4222
    LOOPWARDEN_NATS_USER: loopwarden
    LOOPWARDEN_NATS_PASSWORD_FILE: /secrets/password
  volumes:
    - node-secrets:/secrets:ro
    # Holds only admin.token, whichever node makes it.
    - first-token:/data
  networks: [default, store]
  depends_on:
    nats-1: {condition: service_healthy}
    nats-2: {condition: service_healthy}
    nats-3: {condition: service_healthy}

services:
  loopwarden:
    <<: *confined
    build: .
    ports:
      # Plain HTTP, so it is open to this machine only. docs/access.md says how to go further.
      - "127.0.0.1:${LOOPWARDEN_PORT:-8000}:8000"
    volumes:
      - data:/data

  passwords:
    <<: *confined
    profiles: [cluster]
    image: *nats-image
    restart: "no"
    entrypoint: [sh, /passwords.sh, /servers, /nodes]
    network_mode: none
    volumes:
      - ./compose/passwords.sh:/passwords.sh:ro
      - nats-secrets:/servers
      - node-secrets:/nodes

  nats-1:
    <<: *nats
    environment: {SERVER_NAME: nats-1}
    volumes:
      - &nats-configuration ./compose/nats.conf:/etc/nats/nats.conf:ro
      - &nats-secrets nats-secrets:/etc/nats/secrets:ro
      - nats-1:/data

  nats-2:
    <<: *nats
    environment: {SERVER_NAME: nats-2}
    volumes: [*nats-configuration, *nats-secrets, "nats-2:/data"]

  nats-3:
    <<: *nats
    environment: {SERVER_NAME: nats-3}
    volumes: [*nats-configuration, *nats-secrets, "nats-3:/data"]

  node-1: *node
  node-2: *node

  balancer:
    <<: *confined
    profiles: [cluster]
    image: haproxy:3.2-alpine
    ports:
      - "127.0.0.1:${LOOPWARDEN_CLUSTER_PORT:-8100}:8000"
    volumes:
      - ./compose/haproxy.cfg:/usr/local/etc/haproxy/haproxy.cfg:ro
    depends_on:
      node-1: {condition: service_healthy}
      node-2: {condition: service_healthy}

networks:
  store:
    internal: true

volumes:
  data:
  first-token:
  nats-1:
  nats-2:
  nats-3:
  nats-secrets:
  node-secrets:
