# NATS, OpenFGA on Postgres, and two workers, for one machine. The servers have no
# authentication, so their ports are on loopback. docs/deployment.md has the steps.
x-openfga: &openfga
  image: ${OPENFGA_IMAGE:-openfga/openfga:v1.23.0}
  environment:
    OPENFGA_DATASTORE_ENGINE: postgres
    OPENFGA_DATASTORE_URI: postgres://postgres:${POSTGRES_PASSWORD:-local}@postgres:5432/postgres?sslmode=disable
    OPENFGA_PLAYGROUND_ENABLED: "false"
    OPENFGA_LOG_LEVEL: warn

x-worker: &worker
  image: ${TUPLESYNC_IMAGE:-tuplesync}
  restart: unless-stopped
  read_only: true
  cap_drop: [ALL]
  stop_grace_period: 30s
  environment:
    NATS_URL: nats://nats:4222
    OPENFGA_HTTP: http://openfga:8080
    OPENFGA_STORE_NAME: ${OPENFGA_STORE_NAME:-}
    TUPLESYNC_RULES: ${TUPLESYNC_RULES:-}
    TUPLESYNC_DRIFT: ${TUPLESYNC_DRIFT:-}
    TUPLESYNC_STREAM_MAX_BYTES: ${TUPLESYNC_STREAM_MAX_BYTES:-}
    TUPLESYNC_PUBLISH_TOKEN: ${TUPLESYNC_PUBLISH_TOKEN:-}
    TUPLESYNC_READ_TOKEN: ${TUPLESYNC_READ_TOKEN:-}

services:
  nats:
    image: ${NATS_IMAGE:-nats:2.15.3}
    restart: unless-stopped
    command: [--jetstream, --store_dir, /data]
    volumes: ["nats:/data"]
    ports: ["127.0.0.1:${NATS_PORT:-4222}:4222"]

  postgres:
    image: ${POSTGRES_IMAGE:-postgres:15}
    restart: unless-stopped
    environment:
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:-local}
    volumes: ["postgres:/var/lib/postgresql/data"]
    healthcheck:
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, postgres]
      interval: 2s
      retries: 60

  migrate:
    <<: *openfga
    command: [migrate]
    depends_on:
      postgres: {condition: service_healthy}

  openfga:
    <<: *openfga
    restart: unless-stopped
    command: [run]
    ports: ["127.0.0.1:${OPENFGA_PORT:-8080}:8080"]
    depends_on:
      migrate: {condition: service_completed_successfully}

  worker-1:
    <<: *worker
    ports: ["127.0.0.1:${WORKER_1_PORT:-8484}:8484"]

  worker-2:
    <<: *worker
    ports: ["127.0.0.1:${WORKER_2_PORT:-8485}:8484"]

volumes:
  nats:
  postgres:
