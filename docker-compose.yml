# A whole network on one machine: PostgreSQL, a coordinator with its own grid, three areas and two feeders.
#
#   deploy/compose/run
#
# Each agent has its own folder, secret, state and network. The services speak plain HTTP on those
# networks. docs/containers.md lists the settings, and docs/separate-hosts.md shows TLS.

x-gridseam: &gridseam
  image: ${GRIDSEAM_IMAGE:-gridseam:local}
  pull_policy: never
  init: true
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

# Not with urllib, which follows the proxy that Docker puts into each container's environment.
x-ready: &ready >-
  import http.client, sys; link = http.client.HTTPConnection(sys.argv[1]);
  link.request("GET", "/readyz"); sys.exit(link.getresponse().status != 200)
x-health: &health {interval: 5s, timeout: 15s, retries: 5, start_period: 300s}

x-agent: &agent
  <<: *gridseam
  command: [gridseam, agent, serve, --config, /etc/gridseam/agent.toml]
  restart: unless-stopped
  stop_grace_period: 30s
  environment:
    GRIDSEAM_AGENT_COORDINATOR: http://coordinator:8600
    GRIDSEAM_AGENT_TOKEN_FILE: /run/gridseam/token
    GRIDSEAM_AGENT_STATE_DIR: /var/lib/gridseam
    GRIDSEAM_AGENT_HOST: 0.0.0.0
    GRIDSEAM_AGENT_PORT: "8601"
    GRIDSEAM_AGENT_ALLOW_PLAIN_HTTP: "true"
    GRIDSEAM_AGENT_PRICE_BLUR: # the host's, if it has one
  depends_on:
    register: {condition: service_completed_successfully}
  healthcheck:
    <<: *health
    test: [CMD, python, -ISc, *ready, "127.0.0.1:8601"]

x-admin: &admin
  <<: *gridseam
  networks: [front]
  volumes:
    - ./deploy/compose/admin:/etc/gridseam:ro
    - admin-secrets:/run/gridseam:ro
  environment:
    GRIDSEAM_URL: http://coordinator:8600
    GRIDSEAM_ADMIN_TOKEN_FILE: /run/gridseam/admin-token
    GRIDSEAM_ALLOW_PLAIN_HTTP: "true"

services:
  make-secrets:
    <<: *gridseam
    # The first service builds the image for all.
    build:
      context: .
      dockerfile: deploy/Dockerfile
      args:
        PYTHON_IMAGE: ${GRIDSEAM_PYTHON_IMAGE:-python:3.13-slim}
        EXTRAS: ${GRIDSEAM_EXTRAS:-postgres,ac,opendss}
    command: [python, /etc/gridseam/make_secrets.py, /run/gridseam, north, east, west, harbour, village]
    # New volumes belong to root, who hands them over.
    user: root
    cap_add: [CHOWN, DAC_OVERRIDE]
    network_mode: none
    volumes:
      - ./deploy/compose/make_secrets.py:/etc/gridseam/make_secrets.py:ro
      - db-secrets:/run/gridseam/db
      - coordinator-secrets:/run/gridseam/coordinator
      - admin-secrets:/run/gridseam/admin
      - north-secrets:/run/gridseam/north
      - east-secrets:/run/gridseam/east
      - west-secrets:/run/gridseam/west
      - harbour-secrets:/run/gridseam/harbour
      - village-secrets:/run/gridseam/village

  db:
    image: ${GRIDSEAM_POSTGRES_IMAGE:-postgres:17}
    restart: unless-stopped
    networks: [db]
    volumes:
      - db-data:/var/lib/postgresql/data
      - db-secrets:/run/gridseam:ro
    environment:
      POSTGRES_USER: gridseam
      POSTGRES_DB: gridseam
      POSTGRES_PASSWORD_FILE: /run/gridseam/password
    depends_on:
      make-secrets: {condition: service_completed_successfully}
    healthcheck:
      # Over TCP: while it initialises, PostgreSQL already answers on its socket.
      test: [CMD, pg_isready, --host, localhost, --username, gridseam]
      interval: 2s
      timeout: 5s
      retries: 15
      start_period: 300s

  coordinator:
    <<: *gridseam
    command: [gridseam, coordinator, serve, --config, /etc/gridseam/coordinator.toml]
    restart: unless-stopped
    stop_grace_period: 30s
    ports: ["127.0.0.1:${GRIDSEAM_CONSOLE_PORT:-8600}:8600"]
    networks: [front, db, north, east, west, harbour, village]
    volumes:
      - ./deploy/compose/coordinator:/etc/gridseam:ro
      - coordinator-secrets:/run/gridseam:ro
    environment:
      GRIDSEAM_DATABASE: postgresql://gridseam@db:5432/gridseam
      PGPASSFILE: /run/gridseam/pgpass
      GRIDSEAM_ADMIN_TOKEN_FILE: /run/gridseam/admin-token
      GRIDSEAM_HOST: 0.0.0.0
      GRIDSEAM_PORT: "8600"
      GRIDSEAM_ALLOW_PLAIN_HTTP: "true"
    depends_on:
      db: {condition: service_healthy}
    healthcheck:
      <<: *health
      test: [CMD, python, -ISc, *ready, "127.0.0.1:8600"]

  register:
    <<: *admin
    command:
      - sh
      - -ec
      - |
        gridseam admin network /etc/gridseam/network.toml
        gridseam admin register north --use-token-file /run/gridseam/north --callback-url http://north:8601/v1/push
        gridseam admin register east --use-token-file /run/gridseam/east --callback-url http://east:8601/v1/push
        gridseam admin register west --use-token-file /run/gridseam/west --callback-url http://west:8601/v1/push
        gridseam admin register harbour --use-token-file /run/gridseam/harbour --callback-url http://harbour:8601/v1/push
        # No callback: the village only makes outbound requests.
        gridseam admin register village --use-token-file /run/gridseam/village
    depends_on:
      coordinator: {condition: service_healthy}

  north:
    <<: *agent
    networks: [north]
    volumes:
      - ./deploy/compose/north:/etc/gridseam:ro
      - north-secrets:/run/gridseam:ro
      - north-state:/var/lib/gridseam

  east:
    <<: *agent
    networks: [east]
    volumes:
      - ./deploy/compose/east:/etc/gridseam:ro
      - east-secrets:/run/gridseam:ro
      - east-state:/var/lib/gridseam

  west:
    <<: *agent
    networks: [west]
    volumes:
      - ./deploy/compose/west:/etc/gridseam:ro
      - west-secrets:/run/gridseam:ro
      - west-state:/var/lib/gridseam

  harbour:
    <<: *agent
    networks: [harbour]
    volumes:
      - ./deploy/compose/harbour:/etc/gridseam:ro
      - harbour-secrets:/run/gridseam:ro
      - harbour-state:/var/lib/gridseam

  village:
    <<: *agent
    networks: [village]
    volumes:
      - ./deploy/compose/village:/etc/gridseam:ro
      - village-secrets:/run/gridseam:ro
      - village-state:/var/lib/gridseam

  first-round:
    <<: *admin
    command: [gridseam, admin, open, --gate-s, "300", --wait]
    depends_on:
      north: {condition: service_healthy}
      east: {condition: service_healthy}
      west: {condition: service_healthy}
      harbour: {condition: service_healthy}
      village: {condition: service_healthy}

networks:
  front: {}
  db: {internal: true}
  north: {internal: true}
  east: {internal: true}
  west: {internal: true}
  harbour: {internal: true}
  village: {internal: true}

volumes:
  db-data: {}
  db-secrets: {}
  coordinator-secrets: {}
  admin-secrets: {}
  north-secrets: {}
  north-state: {}
  east-secrets: {}
  east-state: {}
  west-secrets: {}
  west-state: {}
  harbour-secrets: {}
  harbour-state: {}
  village-secrets: {}
  village-state: {}
