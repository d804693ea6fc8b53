apiVersion: 1
providers:
  - { name: kedge, type: file, options: { path: /etc/grafana/dashboards } }
