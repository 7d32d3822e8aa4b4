# One release serves one collection, on a Kafka and a Redis that you already run.

replicaCount: 2

image:
  # No image is published. Build the Dockerfile and name your own registry here.
  repository: clustermend
  # Empty, the chart's appVersion.
  tag: ""
  pullPolicy: IfNotPresent
imagePullSecrets: []

nameOverride: ""
fullnameOverride: ""

# The settings file: any name in config/clustermend.toml. A change restarts the workers.
# Passwords are refused here, because this becomes a ConfigMap.
settings:
  collection: default
  redis_url: redis://redis:6379/0
  kafka_bootstrap_servers: kafka:9092
  http_host: 0.0.0.0
  http_port: 9464
  # The pods' grace period is this plus 10 seconds.
  shutdown_seconds: 20

# Passwords and certificates from existing Secrets, for any setting whose name ends in _file.
secretFiles: {}
#  redis_password_file: {name: redis, key: password}
#  kafka_ca_file: {name: kafka-ca, key: ca.crt}

# More of the environment, which overrides the settings file. For a URL that holds a password:
extraEnv: []
#  - name: CLUSTERMEND_REDIS_URL
#    valueFrom: {secretKeyRef: {name: redis, key: url}}
extraEnvFrom: []

resources:
  requests: {cpu: 250m, memory: 512Mi}
  limits: {memory: 2Gi}

podSecurityContext:
  runAsNonRoot: true
  runAsUser: 10001
  runAsGroup: 10001
  fsGroup: 10001
  seccompProfile: {type: RuntimeDefault}
securityContext:
  readOnlyRootFilesystem: true
  allowPrivilegeEscalation: false
  capabilities: {drop: [ALL]}

# /healthz fails only if the loop is stuck, so an outage of Redis or Kafka restarts nothing.
startupProbe: {periodSeconds: 2, timeoutSeconds: 2, failureThreshold: 60}
livenessProbe: {periodSeconds: 20, timeoutSeconds: 5, failureThreshold: 3}
readinessProbe: {periodSeconds: 5, timeoutSeconds: 5, failureThreshold: 3}

# No Kubernetes API is called, so no token is mounted.
serviceAccountName: ""
priorityClassName: ""
podAnnotations: {}
podLabels: {}
nodeSelector: {}
tolerations: []
affinity: {}
topologySpreadConstraints: []

service:
  port: 9464
  annotations: {}

# `clustermend serve`: the console and the HTTP API. It needs logins, such as
# secretFiles.api_tokens_file, or the api_jwt_ settings.
console:
  enabled: false
  replicaCount: 2
  # The first review queue holds every item's features for a while.
  resources:
    requests: {cpu: 250m, memory: 512Mi}
    limits: {memory: 4Gi}
  # With networkPolicy, who may reach it beside those who may reach /metrics. Empty, anybody.
  ingressFrom: []
  ingress:
    enabled: false
    host: ""
    className: ""
    # Tokens travel in the clear without it, unless TLS ends before the Ingress.
    tlsSecret: ""
    annotations: {}

podDisruptionBudget:
  enabled: true
  maxUnavailable: 1

# These two need the Prometheus Operator. `labels` are those that your Prometheus selects by.
serviceMonitor:
  enabled: false
  interval: 30s
  labels: {}
prometheusRule:
  enabled: false
  labels: {}

# A ConfigMap for Grafana's sidecar. The dashboard shows every release, so enable it in one.
dashboard:
  enabled: false
  labels: {grafana_dashboard: "1"}
  annotations: {}

# Scale on the consumer group's lag with KEDA, in place of replicaCount.
keda:
  enabled: false
  minReplicas: 1
  # Workers beyond the feedback topic's partitions would be idle.
  maxReplicas: 6
  # Waiting records for each worker.
  lagThreshold: 1000
  # An existing TriggerAuthentication, for brokers that need TLS or SASL.
  triggerAuthentication: ""
  # More of the Kafka trigger's metadata. KEDA runs in its own namespace, so it may need
  # bootstrapServers with full names.
  metadata: {}

networkPolicy:
  enabled: false
  # Who may reach /metrics, beside this release's own pods.
  ingressFrom: []
  #  - namespaceSelector: {matchLabels: {kubernetes.io/metadata.name: monitoring}}
  # Rules that reach Redis and Kafka; DNS is added. Empty, egress is not restricted.
  egress: []
  #  - ports: [{port: 6379}, {port: 9092}]

# A Job that runs `clustermend load` with these arguments, unless the collection is there.
load:
  enabled: false
  args: []
  #  [/data/listings.csv, --text, "name,address"]
  # A volume source, mounted read-only at /data.
  volume: {}
  #  persistentVolumeClaim: {claimName: listings}
  resources:
    requests: {cpu: "1", memory: 2Gi}
    limits: {memory: 8Gi}

# A CronJob that runs `clustermend sync` on the file that your own clusterer has written.
sync:
  enabled: false
  schedule: "47 2 * * *"
  args: []
  #  [/data/tonight.csv, --remove-missing]
  # A volume source, mounted read-only at /data.
  volume: {}
  resources:
    requests: {cpu: "1", memory: 2Gi}
    limits: {memory: 8Gi}

# A CronJob that runs `clustermend rebuild`, so that the global tree knows the added items.
rebuild:
  enabled: false
  schedule: "17 3 * * *"
  args: []
  resources:
    requests: {cpu: "1", memory: 2Gi}
    limits: {memory: 8Gi}
