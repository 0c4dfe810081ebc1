# Load these too if you run `stream-igmm notify`, and scrape it as the job stream-igmm-notify.
groups:
  - name: stream-igmm-notify
    rules:
      - alert: StreamIgmmNotifyDown
        expr: up{job="stream-igmm-notify"} == 0 or absent(up{job="stream-igmm-notify"})
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "Prometheus cannot reach notify, so alerts may not be reaching anyone"
          runbook: docs/reference/notify.md#watch-it

      - alert: StreamIgmmNotifyFailing
        expr: >-
          stream_igmm_notify_waiting_seconds > 600
          and increase(stream_igmm_notify_failures_total[5m]) > 0
        labels: { severity: critical }
        annotations:
          summary: "Destination {{ $labels.destination }} has taken no message for 10 minutes"
          runbook: docs/reference/notify.md#watch-it
