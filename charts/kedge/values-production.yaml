# A starting point: copy it, and put in your own network, Secrets and namespaces.
config:
  plmn: { mcc: "001", mnc: "01" }
  peers: { nrf: "https://nrf.core.svc:7777" }
  store: { replica_acks: 1 }
  log: { format: json }

tls: { existingSecret: kedge-tls }
storeKey: { existingSecret: kedge-store-key }
redis:
  password: { existingSecret: kedge-redis-password }
  bundled:
    resources:
      requests: { cpu: "1", memory: 4Gi }

resources:
  requests: { cpu: "2", memory: 1Gi }
  limits: { memory: 1Gi }
autoscaling: { enabled: true }
spread: { nodes: DoNotSchedule, zones: DoNotSchedule }

networkPolicy:
  enabled: true
  sbiFrom:
    - namespaceSelector: { matchLabels: { kubernetes.io/metadata.name: core } }
  adminFrom:
    - namespaceSelector: { matchLabels: { kubernetes.io/metadata.name: monitoring } }

serviceMonitor: { enabled: true }
prometheusRule: { enabled: true }
grafanaDashboard: { enabled: true }
