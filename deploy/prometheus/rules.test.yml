# promtool test rules deploy/prometheus/rules.test.yml
# In each case one series fires the rule, after a quiet spell; the others come close and must not.
rule_files: [rules.yml]
evaluation_interval: 5m

tests:
  - interval: 1m
    input_series:
      - series: up{job="stream-igmm", instance="a"}
        values: 1x9 0x10
      - series: up{job="stream-igmm", instance="b"}
        values: 1x9 0 1x9
    alert_rule_test:
      - { alertname: StreamIgmmDown, eval_time: 10m, exp_alerts: [] }
      - alertname: StreamIgmmDown
        eval_time: 15m
        exp_alerts:
          - exp_labels: { severity: critical, job: stream-igmm, instance: a }
            exp_annotations:
              summary: Prometheus cannot reach the service
              runbook: docs/runbook.md#streamigmmdown

  - interval: 1m
    input_series:
      - series: stream_igmm_loop_silence_seconds{job="stream-igmm", instance="a"}
        values: 0x7 60+60x12
      - series: stream_igmm_loop_silence_seconds{job="stream-igmm", instance="b"}
        values: 0x7 60 120 180 0x9
    alert_rule_test:
      - { alertname: StreamIgmmStalled, eval_time: 10m, exp_alerts: [] }
      - alertname: StreamIgmmStalled
        eval_time: 15m
        exp_alerts:
          - exp_labels: { severity: critical, job: stream-igmm, instance: a }
            exp_annotations:
              summary: a has stopped polling Kafka
              runbook: docs/runbook.md#streamigmmstalled

  - interval: 1m
    input_series:
      - series: stream_igmm_partition_stalled_seconds{job="stream-igmm", instance="a", partition="0"}
        values: 0x7 60+60x9 0x5
      - series: stream_igmm_partition_stalled_seconds{job="stream-igmm", instance="a", partition="1"}
        values: 0x8 60 120 0 0 0 55 115 0x7
    alert_rule_test:
      - { alertname: StreamIgmmPartitionStalled, eval_time: 5m, exp_alerts: [] }
      - alertname: StreamIgmmPartitionStalled
        eval_time: 10m
        exp_alerts:
          - exp_labels: { severity: critical, job: stream-igmm, instance: a, partition: "0" }
            exp_annotations:
              summary: Partition 0 has work, but has committed nothing for 2 minutes
              runbook: docs/runbook.md#streamigmmpartitionstalled
      - { alertname: StreamIgmmPartitionStalled, eval_time: 20m, exp_alerts: [] }

  - interval: 1m
    input_series:
      - series: stream_igmm_ready{job="stream-igmm", instance="a"}
        values: 0x15
      - series: stream_igmm_ready{job="stream-igmm", instance="b"}
        values: 0x3 1x11
    alert_rule_test:
      - { alertname: StreamIgmmNotReady, eval_time: 5m, exp_alerts: [] }
      - alertname: StreamIgmmNotReady
        eval_time: 10m
        exp_alerts:
          - exp_labels: { severity: critical, job: stream-igmm, instance: a }
            exp_annotations:
              summary: a cannot join its group or restore its state
              runbook: docs/runbook.md#streamigmmnotready

  - interval: 1m
    input_series:
      - series: stream_igmm_consumer_lag_messages{partition="0"}
        values: 200+50x30
      - series: stream_igmm_consumer_lag_messages{partition="1"}
        values: 90000-1000x30
      - series: stream_igmm_consumer_lag_messages{partition="2"}
        values: 3x30
    alert_rule_test:
      - { alertname: StreamIgmmFallingBehind, eval_time: 10m, exp_alerts: [] }
      - alertname: StreamIgmmFallingBehind
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: warning, partition: "0" }
            exp_annotations:
              summary: Flights wait on partition 0, and the queue is not shrinking
              runbook: docs/runbook.md#streamigmmfallingbehind

  - interval: 1m
    input_series:
      - series: stream_igmm_aborted_transactions_total{job="stream-igmm", instance="a"}
        values: 0x10 1+1x10
      - series: stream_igmm_aborted_transactions_total{job="stream-igmm", instance="b"}
        values: 0x10 2x10
    alert_rule_test:
      - { alertname: StreamIgmmTransactionsAborting, eval_time: 10m, exp_alerts: [] }
      - alertname: StreamIgmmTransactionsAborting
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: warning, job: stream-igmm, instance: a }
            exp_annotations:
              summary: a keeps aborting transactions
              runbook: docs/runbook.md#streamigmmtransactionsaborting

  - interval: 1m
    input_series:
      - series: stream_igmm_dead_letters_total{reason="malformed"}
        values: 0x10 1x10
      - series: stream_igmm_dead_letters_total{reason="too_large"}
        values: 7x21
    alert_rule_test:
      - { alertname: StreamIgmmDeadLetters, eval_time: 10m, exp_alerts: [] }
      - alertname: StreamIgmmDeadLetters
        eval_time: 15m
        exp_alerts:
          - exp_labels: { severity: warning, reason: malformed }
            exp_annotations:
              summary: Messages were refused as malformed
              runbook: docs/runbook.md#streamigmmdeadletters

  - interval: 5m
    input_series:
      - series: stream_igmm_flights_total{fleet="b777"}
        values: 9x300
      - series: stream_igmm_flights_total{fleet="a320"}
        values: 9x100 10x200
    alert_rule_test:
      - { alertname: StreamIgmmNoFlights, eval_time: 22h, exp_alerts: [] }
      - alertname: StreamIgmmNoFlights
        eval_time: 24h
        exp_alerts:
          - exp_labels: { severity: warning, fleet: b777 }
            exp_annotations:
              summary: Fleet b777 has had no flight scored for a day
              runbook: docs/runbook.md#streamigmmnoflights

  - interval: 1m
    input_series:
      - series: stream_igmm_update_failures_total{fleet="b777"}
        values: 0x10 1x10
      - series: stream_igmm_update_failures_total{fleet="a320"}
        values: 3x21
    alert_rule_test:
      - { alertname: StreamIgmmUpdateFailed, eval_time: 10m, exp_alerts: [] }
      - alertname: StreamIgmmUpdateFailed
        eval_time: 15m
        exp_alerts:
          - exp_labels: { severity: warning, fleet: b777 }
            exp_annotations:
              summary: An update of fleet b777 failed; its last model is still scoring
              runbook: docs/runbook.md#streamigmmupdatefailed

  - interval: 5m
    input_series:
      - series: stream_igmm_model_timestamp_seconds{fleet="b777"}
        values: -259200x300
      - series: stream_igmm_batch_fill_ratio{fleet="b777"}
        values: 0.4x300
      - series: stream_igmm_model_frozen{fleet="b777"}
        values: 0x300
      - series: stream_igmm_model_timestamp_seconds{fleet="frozen"}
        values: -259200x300
      - series: stream_igmm_batch_fill_ratio{fleet="frozen"}
        values: 0.4x300
      - series: stream_igmm_model_frozen{fleet="frozen"}
        values: 1x300
      - series: stream_igmm_model_timestamp_seconds{fleet="idle"}
        values: -259200x300
      - series: stream_igmm_batch_fill_ratio{fleet="idle"}
        values: 0x300
      - series: stream_igmm_model_frozen{fleet="idle"}
        values: 0x300
      - series: stream_igmm_model_timestamp_seconds{fleet="a320"}
        values: 0+300x300
      - series: stream_igmm_batch_fill_ratio{fleet="a320"}
        values: 0.4x300
      - series: stream_igmm_model_frozen{fleet="a320"}
        values: 0x300
    alert_rule_test:
      - { alertname: StreamIgmmModelNotLearning, eval_time: 23h, exp_alerts: [] }
      - alertname: StreamIgmmModelNotLearning
        eval_time: 24h10m
        exp_alerts:
          - exp_labels: { severity: warning, fleet: b777 }
            exp_annotations:
              summary: Fleet b777 has flights to learn, but its model is days old
              runbook: docs/runbook.md#streamigmmmodelnotlearning

  - interval: 5m
    input_series:
      - series: stream_igmm_warm_up_flights{fleet="b777"}
        values: 12x300
      - series: stream_igmm_warm_up_flights{fleet="a320"}
        values: 1+1x98 0x200
    alert_rule_test:
      - { alertname: StreamIgmmWaitingForModel, eval_time: 23h, exp_alerts: [] }
      - alertname: StreamIgmmWaitingForModel
        eval_time: 24h5m
        exp_alerts:
          - exp_labels: { severity: warning, fleet: b777 }
            exp_annotations:
              summary: Fleet b777 has no model, so its flights are not being scored
              runbook: docs/runbook.md#streamigmmwaitingformodel

  - interval: 1m
    input_series:
      - series: stream_igmm_surge{fleet="b777"}
        values: 0x4 1x5
      - series: stream_igmm_surge{fleet="a320"}
        values: 0x10
    alert_rule_test:
      - { alertname: StreamIgmmSurge, eval_time: 0m, exp_alerts: [] }
      - alertname: StreamIgmmSurge
        eval_time: 5m
        exp_alerts:
          - exp_labels: { severity: warning, fleet: b777 }
            exp_annotations:
              summary: Fleet b777 alerts far more often than alpha
              runbook: docs/runbook.md#streamigmmsurge

  - interval: 5m
    input_series:
      - series: stream_igmm_projection_staleness_ratio{fleet="b777"}
        values: 2.5x90
      - series: stream_igmm_projection_staleness_ratio{fleet="a320"}
        values: 2.5x20 1.1x70
    alert_rule_test:
      - { alertname: StreamIgmmProjectionStale, eval_time: 5h, exp_alerts: [] }
      - alertname: StreamIgmmProjectionStale
        eval_time: 7h
        exp_alerts:
          - exp_labels: { severity: warning, fleet: b777 }
            exp_annotations:
              summary: Fleet b777 now varies in ways that its fit did not see
              runbook: docs/runbook.md#streamigmmprojectionstale

  - interval: 5m
    input_series:
      - series: stream_igmm_patterns{fleet="b777", status="provisional"}
        values: 1x100 2x200
      - series: stream_igmm_patterns{fleet="a320", status="provisional"}
        values: 1x100 0x200
      - series: stream_igmm_patterns{fleet="a320", status="accepted"}
        values: 2x300
    alert_rule_test:
      - { alertname: StreamIgmmPatternUnreviewed, eval_time: 23h, exp_alerts: [] }
      - alertname: StreamIgmmPatternUnreviewed
        eval_time: 24h5m
        exp_alerts:
          - exp_labels: { severity: info, fleet: b777 }
            exp_annotations:
              summary: A pattern in fleet b777 has awaited review for a day
              runbook: docs/runbook.md#streamigmmpatternunreviewed

  - interval: 5m
    input_series:
      - series: stream_igmm_model_reviewed{fleet="b777"}
        values: 0x300
      - series: stream_igmm_model_reviewed{fleet="a320"}
        values: 0x100 1x200
    alert_rule_test:
      - { alertname: StreamIgmmModelUnreviewed, eval_time: 23h, exp_alerts: [] }
      - alertname: StreamIgmmModelUnreviewed
        eval_time: 24h5m
        exp_alerts:
          - exp_labels: { severity: info, fleet: b777 }
            exp_annotations:
              summary: Fleet b777 fitted itself, and no one has reviewed its model
              runbook: docs/runbook.md#streamigmmmodelunreviewed
