# No image is published: build the Dockerfile, and push it where your cluster pulls from.
image:
  repository: kedge
  # Empty for the chart's appVersion.
  tag: ""
  pullPolicy: IfNotPresent
imagePullSecrets: []

# Kedge's own configuration, as in docs/configuration.md. The chart sets addresses, names, file paths and
# the two durations below, and refuses them here. Quote MCC, MNC and Routing Indicators.
config: {}
#  plmn: { mcc: "001", mnc: "01" }
#  peers: { nrf: "https://nrf.core.svc:7777" }

# Each set is a StatefulSet with a Service in front. With several, each needs its Routing Indicators,
# and gets routes to the others. A set can have `replicas` of its own. Its contexts are stored under its id.
sets:
  - id: "1"
    # Empty for any.
    routingIndicators: []
# Members in each set, unless the autoscaler decides.
replicas: 3

# Allows serving keys in clear or to clients that are not authenticated. For labs.
insecure: false

tls:
  # A Secret with tls.crt, tls.key and ca.crt. The installation notes list the names that it must hold.
  existingSecret: ""
  # Demands a certificate from ca.crt of every client. If not, config.sbi.oauth2 must authenticate them.
  clientCertificates: true

# Only with "nef" in config.roles. It has its own Service and authorities, because its clients are outsiders.
nef:
  tls:
    existingSecret: ""
    clientCertificates: true
  service:
    type: ClusterIP
    annotations: {}

storeKey:
  # A Secret with the key file. If empty, the chart makes one at the first installation and never replaces it.
  # Tools that only render the chart, such as Argo CD, need an existing one.
  existingSecret: ""
  key: store.key

# More Secrets, each mounted at /etc/kedge/secrets/<name>, for `config` to name: token keys, EAP-TLS, Redis TLS.
extraSecrets: []

service:
  type: ClusterIP
  annotations: {}
  # Names the Service instead of the member in the AUSF's links and profile, for AMFs that never try another member.
  advertise: false
clusterDomain: cluster.local

# set.drain_time and sbi.request_timeout. The pods' grace period follows from them.
drainSeconds: 5
requestTimeoutSeconds: 8

redis:
  # store.url of an external Redis, without the password. Empty for the bundled one.
  url: ""
  password:
    # If empty, the bundled Redis gets a random password, and an external one is used without.
    existingSecret: ""
    key: password
  # Three nodes with AOF and three Sentinels, all on volumes. config.store.replica_acks is then 1 by default.
  bundled:
    image:
      repository: redis
      tag: 7.0-bookworm
      pullPolicy: IfNotPresent
    # How long the primary may be silent before a replica takes its place.
    downAfterMilliseconds: 2000
    # Empty for the cluster's default.
    storageClassName: ""
    storageSize: 8Gi
    resources:
      requests: { cpu: 250m, memory: 256Mi }
    sentinelStorageSize: 1Gi
    sentinelResources:
      requests: { cpu: 50m, memory: 32Mi }

resources:
  requests: { cpu: 500m, memory: 256Mi }

autoscaling:
  enabled: false
  minReplicas: 3
  maxReplicas: 9
  targetCPUUtilizationPercentage: 60

podDisruptionBudget:
  enabled: true
  # Of each set. The bundled Redis always allows one.
  maxUnavailable: 1

# What to do with a pod that would unbalance its StatefulSet: ScheduleAnyway or DoNotSchedule.
spread:
  nodes: ScheduleAnyway
  zones: ScheduleAnyway

# Limits who reaches the members; outgoing calls stay open. Each list holds NetworkPolicy peers, which are
# admitted beside the release's own pods. An empty list admits nobody else.
networkPolicy:
  enabled: false
  sbiFrom: []
  nefFrom: []
  adminFrom: []

# The first two need the Prometheus Operator. The labels are those by which it, or Grafana's sidecar, selects.
serviceMonitor:
  enabled: false
  interval: 15s
  labels: {}
prometheusRule:
  enabled: false
  labels: {}
grafanaDashboard:
  enabled: false
  labels: { grafana_dashboard: "1" }

# Timing only; the chart sets the paths.
livenessProbe: { periodSeconds: 10, timeoutSeconds: 3, failureThreshold: 3 }
readinessProbe: { periodSeconds: 2, timeoutSeconds: 2, failureThreshold: 2 }

# These apply to every pod, the bundled Redis's too.
podSecurityContext:
  runAsNonRoot: true
  runAsUser: 65532
  runAsGroup: 65532
  fsGroup: 65532
  seccompProfile: { type: RuntimeDefault }
securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities: { drop: [ALL] }
nodeSelector: {}
tolerations: []
priorityClassName: ""

# These apply to the members.
affinity: {}
podAnnotations: {}
podLabels: {}
extraEnv: []
extraVolumes: []
extraVolumeMounts: []
