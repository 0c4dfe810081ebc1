global:
  scrape_interval: 5s
  evaluation_interval: 15s

rule_files:
  - rules.yml

alerting:
  alertmanagers:
    - static_configs:
        - targets: ["127.0.0.1:9093"]

scrape_configs:
  # The rules and the dashboard look for these job names.
  - job_name: stream-igmm
    static_configs:
      - targets: ["127.0.0.1:9464"]
  - job_name: stream-igmm-console
    static_configs:
      - targets: ["127.0.0.1:8464"]
