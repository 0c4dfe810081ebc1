# The whole product on one machine: docker compose up, then open the console at
# http://127.0.0.1:8464, or Grafana at http://127.0.0.1:3000.
# Nothing here has a password, so every port is bound to loopback.
name: stream-igmm

x-stream-igmm: &stream-igmm
  build:
    context: .
    dockerfile: deploy/Dockerfile
  init: true
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  restart: unless-stopped

services:
  kafka:
    image: apache/kafka:4.2.2
    restart: unless-stopped
    ports: ["127.0.0.1:9092:9092"]
    volumes: ["kafka:/var/lib/kafka/data"]
    # Setting any property replaces the image's whole default file, so this is the full set.
    environment:
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: HOST://0.0.0.0:9092,CONTAINERS://0.0.0.0:29092,CONTROLLER://localhost:29093
      KAFKA_ADVERTISED_LISTENERS: HOST://127.0.0.1:9092,CONTAINERS://kafka:29092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: HOST:PLAINTEXT,CONTAINERS:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: CONTAINERS
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:29093
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: 0
      KAFKA_OFFSETS_TOPIC_NUM_PARTITIONS: 1
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_NUM_PARTITIONS: 1
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: 1
    healthcheck:
      test: [CMD, /opt/kafka/bin/kafka-topics.sh, --bootstrap-server, "kafka:29092", --list]
      interval: 10s
      timeout: 20s
      start_period: 60s

  service:
    <<: *stream-igmm
    command: [serve]
    environment:
      STREAM_IGMM_BOOTSTRAP_SERVERS: kafka:29092
    ports: ["127.0.0.1:9464:9464"]
    stop_grace_period: 15s
    depends_on:
      kafka: { condition: service_healthy }

  feed:
    <<: *stream-igmm
    command: [feed]
    environment:
      STREAM_IGMM_BOOTSTRAP_SERVERS: kafka:29092
    healthcheck: { disable: true }
    depends_on:
      service: { condition: service_healthy }

  console:
    <<: *stream-igmm
    build:
      context: .
      dockerfile: deploy/Dockerfile
      args: { EXTRAS: console }
    command: [console]
    # With no login it listens only on loopback, so that must be the host's and not its own.
    network_mode: host
    volumes: ["console:/var/lib/stream-igmm"]
    environment:
      STREAM_IGMM_BOOTSTRAP_SERVERS: 127.0.0.1:9092
      STREAM_IGMM_STORE: /var/lib/stream-igmm/console.db
      STREAM_IGMM_KEEP_VECTORS_DAYS: 1
      STREAM_IGMM_PORT: 8464
      # The image's health check asks this port.
      STREAM_IGMM_METRICS_PORT: 8464
    depends_on:
      service: { condition: service_healthy }

  prometheus:
    image: prom/prometheus:v3.5.0
    restart: unless-stopped
    # Only from the host's network can it scrape the console, and only from there can Grafana ask it.
    network_mode: host
    command:
      - --config.file=/etc/prometheus/prometheus.yml
      - --storage.tsdb.path=/prometheus
      - --web.listen-address=127.0.0.1:9090
    volumes: ["./deploy/prometheus:/etc/prometheus:ro"]

  alertmanager:
    image: prom/alertmanager:v0.28.1
    restart: unless-stopped
    ports: ["127.0.0.1:9093:9093"]
    volumes: ["./deploy/alertmanager:/etc/alertmanager:ro"]
    command:
      - --config.file=/etc/alertmanager/alertmanager.yml
      - --storage.path=/alertmanager
      - --web.listen-address=0.0.0.0:9093
      # There is only one, so it needs no port for peers.
      - --cluster.listen-address=

  grafana:
    image: grafana/grafana:12.3.0
    restart: unless-stopped
    network_mode: host
    volumes:
      - ./deploy/grafana/provisioning:/etc/grafana/provisioning:ro
      - ./deploy/grafana/dashboards:/etc/grafana/dashboards:ro
    environment:
      GF_SERVER_HTTP_ADDR: 127.0.0.1
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_ANONYMOUS_ORG_ROLE: Viewer
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/stream-igmm.json
    depends_on: [prometheus]

volumes:
  console:
  kafka:
