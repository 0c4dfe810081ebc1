# Each alert has an entry of the same name in docs/runbook.md, and a test in rules.test.yml.
groups:
  - name: stream-igmm-service
    rules:
      - alert: StreamIgmmDown
        expr: up{job="stream-igmm"} == 0 or absent(up{job="stream-igmm"})
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "Prometheus cannot reach the service"
          runbook: docs/runbook.md#streamigmmdown

      - alert: StreamIgmmStalled
        expr: stream_igmm_loop_silence_seconds > 120
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} has stopped polling Kafka"
          runbook: docs/runbook.md#streamigmmstalled

      - alert: StreamIgmmPartitionStalled
        expr: stream_igmm_partition_stalled_seconds > 120
        labels: { severity: critical }
        annotations:
          summary: "Partition {{ $labels.partition }} has work, but has committed nothing for 2 minutes"
          runbook: docs/runbook.md#streamigmmpartitionstalled

      - alert: StreamIgmmNotReady
        expr: stream_igmm_ready == 0
        for: 10m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} cannot join its group or restore its state"
          runbook: docs/runbook.md#streamigmmnotready

      - alert: StreamIgmmFallingBehind
        expr: >-
          stream_igmm_consumer_lag_messages > 100
          and delta(stream_igmm_consumer_lag_messages[10m]) >= 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "Flights wait on partition {{ $labels.partition }}, and the queue is not shrinking"
          runbook: docs/runbook.md#streamigmmfallingbehind

      - alert: StreamIgmmTransactionsAborting
        expr: increase(stream_igmm_aborted_transactions_total[15m]) > 5
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} keeps aborting transactions"
          runbook: docs/runbook.md#streamigmmtransactionsaborting

      - alert: StreamIgmmDeadLetters
        expr: sum by (reason) (increase(stream_igmm_dead_letters_total[15m])) > 0
        labels: { severity: warning }
        annotations:
          summary: "Messages were refused as {{ $labels.reason }}"
          runbook: docs/runbook.md#streamigmmdeadletters

      - alert: StreamIgmmNoFlights
        expr: sum by (fleet) (increase(stream_igmm_flights_total[1h])) == 0
        for: 23h
        labels: { severity: warning }
        annotations:
          summary: "Fleet {{ $labels.fleet }} has had no flight scored for a day"
          runbook: docs/runbook.md#streamigmmnoflights

  - name: stream-igmm-model
    rules:
      - alert: StreamIgmmUpdateFailed
        expr: sum by (fleet) (increase(stream_igmm_update_failures_total[1h])) > 0
        labels: { severity: warning }
        annotations:
          summary: "An update of fleet {{ $labels.fleet }} failed; its last model is still scoring"
          runbook: docs/runbook.md#streamigmmupdatefailed

      - alert: StreamIgmmModelNotLearning
        expr: >-
          time() - stream_igmm_model_timestamp_seconds > 3 * 86400
          and stream_igmm_batch_fill_ratio > 0
          and stream_igmm_model_frozen == 0
        for: 1d
        labels: { severity: warning }
        annotations:
          summary: "Fleet {{ $labels.fleet }} has flights to learn, but its model is days old"
          runbook: docs/runbook.md#streamigmmmodelnotlearning

      - alert: StreamIgmmWaitingForModel
        expr: stream_igmm_warm_up_flights > 0
        for: 1d
        labels: { severity: warning }
        annotations:
          summary: "Fleet {{ $labels.fleet }} has no model, so its flights are not being scored"
          runbook: docs/runbook.md#streamigmmwaitingformodel

      - alert: StreamIgmmSurge
        expr: stream_igmm_surge == 1
        labels: { severity: warning }
        annotations:
          summary: "Fleet {{ $labels.fleet }} alerts far more often than alpha"
          runbook: docs/runbook.md#streamigmmsurge

      - alert: StreamIgmmProjectionStale
        expr: stream_igmm_projection_staleness_ratio > 2
        for: 6h
        labels: { severity: warning }
        annotations:
          summary: "Fleet {{ $labels.fleet }} now varies in ways that its fit did not see"
          runbook: docs/runbook.md#streamigmmprojectionstale

      - alert: StreamIgmmPatternUnreviewed
        expr: max without (status) (stream_igmm_patterns{status="provisional"}) > 0
        for: 1d
        labels: { severity: info }
        annotations:
          summary: "A pattern in fleet {{ $labels.fleet }} has awaited review for a day"
          runbook: docs/runbook.md#streamigmmpatternunreviewed

      - alert: StreamIgmmModelUnreviewed
        expr: stream_igmm_model_reviewed == 0
        for: 1d
        labels: { severity: info }
        annotations:
          summary: "Fleet {{ $labels.fleet }} fitted itself, and no one has reviewed its model"
          runbook: docs/runbook.md#streamigmmmodelunreviewed
