global:
  scrape_interval: 2s
  evaluation_interval: 5s

rule_files: [alerts.yaml]

scrape_configs:
  - job_name: kedge
    static_configs:
      - targets: ["kedge-a:9091", "kedge-b:9092", "kedge-c:9093"]
