rule_files: [notify-rules.yml]

tests:
  - interval: 1m
    input_series:
      - series: 'up{job="stream-igmm-notify"}'
        values: 1x10 0x10
    alert_rule_test:
      - { alertname: StreamIgmmNotifyDown, eval_time: 12m, exp_alerts: [] }
      - alertname: StreamIgmmNotifyDown
        eval_time: 17m
        exp_alerts:
          - exp_labels: { severity: critical, job: stream-igmm-notify }
            exp_annotations:
              summary: "Prometheus cannot reach notify, so alerts may not be reaching anyone"
              runbook: docs/reference/notify.md#watch-it

  # The second destination only has a long --interval.
  - interval: 1m
    input_series:
      - series: 'stream_igmm_notify_waiting_seconds{destination="1-slack"}'
        values: 0+60x20
      - series: 'stream_igmm_notify_failures_total{destination="1-slack"}'
        values: 0+2x20
      - series: 'stream_igmm_notify_waiting_seconds{destination="2-mailtos"}'
        values: 0+60x20
      - series: 'stream_igmm_notify_failures_total{destination="2-mailtos"}'
        values: 0x20
    alert_rule_test:
      - { alertname: StreamIgmmNotifyFailing, eval_time: 9m, exp_alerts: [] }
      - alertname: StreamIgmmNotifyFailing
        eval_time: 12m
        exp_alerts:
          - exp_labels: { severity: critical, destination: 1-slack }
            exp_annotations:
              summary: "Destination 1-slack has taken no message for 10 minutes"
              runbook: docs/reference/notify.md#watch-it
