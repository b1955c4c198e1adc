# The gateway example with PostgreSQL and two hub nodes, of which one serves. See docs/gateway.md.
#
#   for name in POSTGRES_PASSWORD ADMIN_TOKEN ALPHA_PASSWORD BETA_PASSWORD; do
#       echo "$name=$(openssl rand -hex 16)"; done > .env
#   docker compose up --build
#   docker compose kill hub-a    # or hub-b, whichever is serving

x-engine: &engine
  build: .
  restart: unless-stopped
  stop_grace_period: 20s  # Time to log out.
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-hub: &hub
  <<: *engine
  command: [fixengine, run, hub-node.toml, --app, "risk:setup"]
  environment:
    STORE_URL: postgresql://fix@postgres:5432/fix
    PGPASSWORD: ${POSTGRES_PASSWORD:?set it in .env}
    HUB_LISTEN: 0.0.0.0:9878
    VENUE_ADDRESS: venue:9001
    ADMIN_LISTEN: 0.0.0.0:9880
    ADMIN_TOKEN: ${ADMIN_TOKEN:?set it in .env}
    ALPHA_PASSWORD: ${ALPHA_PASSWORD:?set it in .env}
    BETA_PASSWORD: ${BETA_PASSWORD:?set it in .env}
  healthcheck: &health
    test: [CMD, python, healthy.py, "http://127.0.0.1:9880/healthz"]
    interval: 5s
    timeout: 5s
    start_period: 20s
  depends_on:
    postgres: {condition: service_healthy}
    venue: {condition: service_healthy}

x-client: &client
  <<: *engine
  healthcheck: {disable: true}  # A client listens on nothing.
  depends_on:
    hub-a: {condition: service_healthy}
    hub-b: {condition: service_healthy}

services:
  postgres:
    image: postgres:15
    user: postgres
    restart: unless-stopped
    environment:
      POSTGRES_USER: fix
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set it in .env}
    volumes: ["postgres:/var/lib/postgresql/data"]
    healthcheck:
      # Over TCP, since the server that sets a new database up answers only on its socket.
      test: [CMD, pg_isready, -h, 127.0.0.1, -U, fix]
      interval: 2s
      retries: 30

  venue:
    <<: *engine
    command: [fixengine, run, venue.toml, --app, "venue:setup"]
    environment:
      VENUE_LISTEN: 0.0.0.0:9001
    volumes: ["venue:/data"]
    healthcheck:
      <<: *health
      test: [CMD, python, healthy.py, "tcp://127.0.0.1:9001"]

  hub-a:
    <<: *hub
    ports: ["127.0.0.1:9881:9880"]

  hub-b:
    <<: *hub
    ports: ["127.0.0.1:9882:9880"]

  alpha:
    <<: *client
    command: [python, client.py, ALPHA, "hub-a:9878", "hub-b:9878", --every, "2"]
    environment:
      PASSWORD: ${ALPHA_PASSWORD:?set it in .env}
    volumes: ["alpha:/data"]

  beta:
    <<: *client
    command: [python, client.py, BETA, "hub-a:9878", "hub-b:9878", --every, "2"]
    environment:
      PASSWORD: ${BETA_PASSWORD:?set it in .env}
    volumes: ["beta:/data"]

volumes:
  postgres:
  venue:
  alpha:
  beta:
