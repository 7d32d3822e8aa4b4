# A whole deployment on one machine, for trying it out. Only the console has logins, so every port
# is published on loopback only. docs/operating.md walks through it.
name: clustermend

services:
  kafka:
    image: apache/kafka:4.4.0
    ports: ["127.0.0.1:9092:9092"]
    environment:
      CLUSTER_ID: Y2x1c3Rlcm1lbmQtZGVtbw
      KAFKA_NODE_ID: "1"
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: HOST://:9092,CONTAINERS://:19092,CONTROLLER://:9093
      KAFKA_ADVERTISED_LISTENERS: HOST://127.0.0.1:9092,CONTAINERS://kafka:19092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: HOST:PLAINTEXT,CONTAINERS:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: CONTAINERS
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@kafka:9093
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: "1"
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: "0"
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
      KAFKA_LOG_DIRS: /var/lib/kafka/data
    volumes: ["kafka:/var/lib/kafka/data"]

  redis:
    image: redis:7.4-alpine
    command: [redis-server, --appendonly, "yes", --appendfsync, always, --maxmemory-policy, noeviction]
    ports: ["127.0.0.1:6379:6379"]
    volumes: ["redis:/data"]

  # It waits for the two servers and for its collection by itself.
  worker: &clustermend
    build: .
    image: clustermend:1.1.0
    depends_on: [kafka, redis]
    environment: &servers
      CLUSTERMEND_REDIS_URL: redis://redis:6379/0
      CLUSTERMEND_KAFKA_BOOTSTRAP_SERVERS: kafka:19092
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    stop_grace_period: 30s
    restart: unless-stopped

  # It starts once it has a login: docker compose run --rm console token NAME --role operator
  console:
    <<: *clustermend
    command: [serve]
    environment:
      <<: *servers
      CLUSTERMEND_API_HOST: 0.0.0.0
      CLUSTERMEND_API_TOKENS_FILE: /var/lib/clustermend/tokens
      CLUSTERMEND_HTTP_PORT: "8470" # Where the image's health check looks.
    ports: ["127.0.0.1:8470:8470"]
    volumes: ["logins:/var/lib/clustermend"]

  prometheus:
    image: prom/prometheus:v3.5.0
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ./config/compose/prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - ./helm/files/alerts.yml:/etc/prometheus/alerts.yml:ro
      - prometheus:/prometheus

  grafana:
    image: grafana/grafana:12.1.0
    ports: ["127.0.0.1:3000:3000"]
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/dashboards/clustermend.json
    volumes:
      - ./config/compose/grafana-datasources.yml:/etc/grafana/provisioning/datasources/clustermend.yml:ro
      - ./config/compose/grafana-dashboards.yml:/etc/grafana/provisioning/dashboards/clustermend.yml:ro
      - ./helm/files/dashboard.json:/etc/dashboards/clustermend.json:ro

volumes:
  kafka:
  logins:
  redis:
  prometheus:
