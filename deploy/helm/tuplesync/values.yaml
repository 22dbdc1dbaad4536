image:
  # Build deploy/Dockerfile, push it, and name it here.
  repository: tuplesync
  # The default is the chart's appVersion.
  tag: ""
  pullPolicy: IfNotPresent
imagePullSecrets: []

replicaCount: 2

# Plain settings, as environment variables: see docs/configuration.md.
config:
  NATS_URL: nats://nats:4222
  OPENFGA_HTTP: http://openfga:8080
  OPENFGA_STORE_NAME: caipe-openfga
  # The domain of a JetStream that is behind a leaf node.
  NATS_JETSTREAM_DOMAIN: ""
  # The most that each stream may hold, such as 10Gi. A full one refuses new events.
  TUPLESYNC_STREAM_MAX_BYTES: ""

# A Secret whose keys are environment variables, such as TUPLESYNC_PUBLISH_TOKEN.
existingSecret: ""

# The text of your own rules file. For a preset, set config.TUPLESYNC_RULES instead.
rules: ""

# The text of a mapping file, which turns an application's own messages into events.
mapping: ""

# Where each variable that the mapping names in secret_env comes from, unless existingSecret has it:
#   GITHUB_WEBHOOK_SECRET: {name: github-webhook, key: secret}
mappingSecrets: {}

# The attribute policy of /v1/visibility: at most one of cedarPolicies and opa.
# The text of a file of Cedar policies.
cedarPolicies: ""
opa:
  # An OPA server, such as http://opa:8181. Its TUPLESYNC_OPA_TOKEN goes in existingSecret.
  url: ""
  # The rule that allows a row, such as authz/allow, and the one that masks fields.
  rule: ""
  maskRule: ""
  # The peers that are OPA. With networkPolicy.egress, they are allowed too, on OPA's own port.
  peers: []
  port: 8181

# How long the batch in hand may take after SIGTERM. The pod's grace period is 15 seconds longer.
drainSeconds: 20

# Enough for about a million facts: see docs/performance.md.
resources:
  requests: {cpu: 250m, memory: 256Mi}
  limits: {memory: 1Gi}

service:
  port: 8484

podDisruptionBudget:
  enabled: true

# For credentials and certificates that come as files.
extraVolumes: []
extraVolumeMounts: []
podAnnotations: {}
nodeSelector: {}
tolerations: []

networkPolicy:
  enabled: false
  # The peers that may reach the HTTP port: the BFF, the ingestor, Prometheus. With none, nobody may.
  from: []
  # Egress rules for NATS, OpenFGA and the rest. DNS is always allowed. With none, egress is not limited.
  egress: []

serviceMonitor:
  enabled: false
  labels: {}
  interval: 30s
  # For a worker that serves TLS.
  tlsConfig: {}

prometheusRule:
  enabled: false
  labels: {}

# A Job that runs `tuplesync backfill` at each install or upgrade. Without apply, it only logs the plan.
backfill:
  enabled: false
  kind: links
  apply: false
