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
              runbook: docs/reference/runbook.md#streamigmmdown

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
              runbook: docs/reference/runbook.md#streamigmmstalled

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
              runbook: docs/reference/runbook.md#streamigmmpartitionstalled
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
              runbook: docs/reference/runbook.md#streamigmmnotready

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
              runbook: docs/reference/runbook.md#streamigmmfallingbehind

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
              runbook: docs/reference/runbook.md#streamigmmtransactionsaborting

  # Also before a first scrape: of a new process (b), after an outage (c), and after a restart (d).
  - interval: 1m
    input_series:
      - series: stream_igmm_dead_letters_total{instance="a", reason="malformed"}
        values: 0x40 1x30
      - series: stream_igmm_dead_letters_total{instance="a", reason="too_large"}
        values: 7x70
      - series: stream_igmm_dead_letters_total{instance="b", reason="no_model"}
        values: _x41 3x30
      - series: stream_igmm_dead_letters_total{instance="c", reason="conflict"}
        values: 2x15 stale _x24 2x30
      - series: stream_igmm_dead_letters_total{instance="d", reason="empty"}
        values: 2x39 stale 2x30
      - series: process_start_time_seconds{instance="d"}
        values: 0x39 stale 2450x30
    alert_rule_test:
      - { alertname: StreamIgmmDeadLetters, eval_time: 40m, exp_alerts: [] }
      - alertname: StreamIgmmDeadLetters
        eval_time: 45m
        exp_alerts:
          - exp_labels: { severity: warning, reason: malformed }
            exp_annotations:
              summary: Messages were refused as malformed
              runbook: docs/reference/runbook.md#streamigmmdeadletters
          - exp_labels: { severity: warning, reason: no_model }
            exp_annotations:
              summary: Messages were refused as no_model
              runbook: docs/reference/runbook.md#streamigmmdeadletters
          - exp_labels: { severity: warning, reason: conflict }
            exp_annotations:
              summary: Messages were refused as conflict
              runbook: docs/reference/runbook.md#streamigmmdeadletters
          - exp_labels: { severity: warning, reason: empty }
            exp_annotations:
              summary: Messages were refused as empty
              runbook: docs/reference/runbook.md#streamigmmdeadletters
      - { alertname: StreamIgmmDeadLetters, eval_time: 65m, exp_alerts: [] }

  - interval: 5m
    input_series:
      - series: stream_igmm_alerts_total{fleet="b777", kind="data_quality"}
        values: 0x96 10+10x12
      - series: stream_igmm_flights_total{fleet="b777"}
        values: 0+10x110
      - series: stream_igmm_alerts_total{fleet="a320", kind="data_quality"}
        values: 0+3x110
      - series: stream_igmm_flights_total{fleet="a320"}
        values: 0+100x110
      - series: stream_igmm_alerts_total{fleet="c172", kind="data_quality"}
        values: 0x96 2x12
      - series: stream_igmm_flights_total{fleet="c172"}
        values: 0x96 2x12
    alert_rule_test:
      - { alertname: StreamIgmmDataProblems, eval_time: 8h, exp_alerts: [] }
      - alertname: StreamIgmmDataProblems
        eval_time: 9h
        exp_alerts:
          - exp_labels: { severity: warning, fleet: b777 }
            exp_annotations:
              summary: Over a tenth of the recent flights of fleet b777 have bad data
              runbook: docs/reference/runbook.md#streamigmmdataproblems

  # A restart after 20 hours, which takes 20 minutes and gives another instance.
  - interval: 5m
    input_series:
      - series: stream_igmm_last_flight_timestamp_seconds{fleet="b777", instance="a"}
        values: 0x239 stale
      - series: stream_igmm_last_flight_timestamp_seconds{fleet="b777", instance="b"}
        values: _x244 0x60
      - series: stream_igmm_last_flight_timestamp_seconds{fleet="a320"}
        values: 0x100 30000x200
      - series: stream_igmm_model_timestamp_seconds{fleet="a320"}
        values: 0x300
      - series: stream_igmm_model_timestamp_seconds{fleet="unused"}
        values: 0x300
    alert_rule_test:
      - { alertname: StreamIgmmNoFlights, eval_time: 23h, exp_alerts: [] }
      - alertname: StreamIgmmNoFlights
        eval_time: 24h15m
        exp_alerts:
          - exp_labels: { severity: warning, fleet: b777 }
            exp_annotations:
              summary: Fleet b777 has had no flight scored for a day
              runbook: docs/reference/runbook.md#streamigmmnoflights
          - exp_labels: { severity: warning, fleet: unused }
            exp_annotations:
              summary: Fleet unused has had no flight scored for a day
              runbook: docs/reference/runbook.md#streamigmmnoflights

  - interval: 1m
    input_series:
      - series: stream_igmm_update_failures_total{fleet="b777"}
        values: 0x70 1x10
      - series: stream_igmm_update_failures_total{fleet="a320"}
        values: 3x81
      - series: stream_igmm_update_failures_total{fleet="c172"}
        values: _x71 1x10
    alert_rule_test:
      - { alertname: StreamIgmmUpdateFailed, eval_time: 70m, exp_alerts: [] }
      - alertname: StreamIgmmUpdateFailed
        eval_time: 75m
        exp_alerts:
          - exp_labels: { severity: warning, fleet: b777 }
            exp_annotations:
              summary: An update of fleet b777 failed; its last model is still scoring
              runbook: docs/reference/runbook.md#streamigmmupdatefailed
          - exp_labels: { severity: warning, fleet: c172 }
            exp_annotations:
              summary: An update of fleet c172 failed; its last model is still scoring
              runbook: docs/reference/runbook.md#streamigmmupdatefailed

  # The same restart.
  - interval: 5m
    input_series:
      - series: stream_igmm_model_timestamp_seconds{fleet="b777", instance="a"}
        values: -259200x239 stale
      - series: stream_igmm_model_timestamp_seconds{fleet="b777", instance="b"}
        values: _x244 -259200x60
      - series: stream_igmm_batch_fill_ratio{fleet="b777", instance="a"}
        values: 0.4x239 stale
      - series: stream_igmm_batch_fill_ratio{fleet="b777", instance="b"}
        values: _x244 0.4x60
      - series: stream_igmm_model_frozen{fleet="b777", instance="a"}
        values: 0x239 stale
      - series: stream_igmm_model_frozen{fleet="b777", instance="b"}
        values: _x244 0x60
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
              runbook: docs/reference/runbook.md#streamigmmmodelnotlearning

  # The same restart.
  - interval: 5m
    input_series:
      - series: stream_igmm_warm_up_flights{fleet="b777", instance="a"}
        values: 12x239 stale
      - series: stream_igmm_warm_up_flights{fleet="b777", instance="b"}
        values: _x244 12x60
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
              runbook: docs/reference/runbook.md#streamigmmwaitingformodel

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
              runbook: docs/reference/runbook.md#streamigmmsurge

  - interval: 5m
    input_series:
      - series: stream_igmm_named_flights_total{fleet="b777", kind="outlier"}
        values: 0x24 10x12
      - series: stream_igmm_named_flights_total{fleet="b777", kind="new_pattern"}
        values: 0x25 10+10x11
      - series: stream_igmm_flights_total{fleet="b777"}
        values: 0+10x37
      - series: stream_igmm_named_flights_total{fleet="a320", kind="outlier"}
        values: 0+3x37
      - series: stream_igmm_named_flights_total{fleet="a320", kind="exceedance"}
        values: 0+60x37
      - series: stream_igmm_flights_total{fleet="a320"}
        values: 0+100x37
    alert_rule_test:
      - { alertname: StreamIgmmMostFlightsUnusual, eval_time: 2h, exp_alerts: [] }
      - alertname: StreamIgmmMostFlightsUnusual
        eval_time: 3h
        exp_alerts:
          - exp_labels: { severity: info, fleet: b777 }
            exp_annotations:
              summary: Most of the last hour's flights of fleet b777 are unlike approved flying
              runbook: docs/reference/runbook.md#streamigmmmostflightsunusual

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
              runbook: docs/reference/runbook.md#streamigmmprojectionstale

  # A restart after 20 hours, which takes 20 minutes and gives another instance.
  - interval: 5m
    input_series:
      - series: stream_igmm_unreviewed_pattern_timestamp_seconds{fleet="b777", instance="a"}
        values: 0x239 stale
      - series: stream_igmm_unreviewed_pattern_timestamp_seconds{fleet="b777", instance="b"}
        values: _x244 0x60
      - series: stream_igmm_patterns{fleet="b777", status="provisional", instance="a"}
        values: 1x239 stale
      - series: stream_igmm_patterns{fleet="b777", status="provisional", instance="b"}
        values: _x244 1x60
      - series: stream_igmm_unreviewed_pattern_timestamp_seconds{fleet="a320"}
        values: 0x285 stale
      - series: stream_igmm_patterns{fleet="a320", status="provisional"}
        values: 1x285 0x20
    alert_rule_test:
      - { alertname: StreamIgmmPatternUnreviewed, eval_time: 23h, exp_alerts: [] }
      - alertname: StreamIgmmPatternUnreviewed
        eval_time: 24h5m
        exp_alerts:
          - exp_labels: { severity: info, fleet: b777 }
            exp_annotations:
              summary: A pattern in fleet b777 has awaited review for a day
              runbook: docs/reference/runbook.md#streamigmmpatternunreviewed

  # The same restart.
  - interval: 5m
    input_series:
      - series: stream_igmm_model_reviewed{fleet="b777", instance="a"}
        values: 0x239 stale
      - series: stream_igmm_model_reviewed{fleet="b777", instance="b"}
        values: _x244 0x60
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
              runbook: docs/reference/runbook.md#streamigmmmodelunreviewed

  - interval: 1m
    input_series:
      - series: up{job="stream-igmm-console"}
        values: 1x9 0x9 1x9
    alert_rule_test:
      - { alertname: StreamIgmmConsoleDown, eval_time: 10m, exp_alerts: [] }
      - alertname: StreamIgmmConsoleDown
        eval_time: 15m
        exp_alerts:
          - exp_labels: { severity: critical, job: stream-igmm-console }
            exp_annotations:
              summary: Prometheus cannot reach the console
              runbook: docs/reference/runbook.md#streamigmmconsoledown
      - { alertname: StreamIgmmConsoleDown, eval_time: 25m, exp_alerts: [] }

  # No console at first, and then one whose target goes away.
  - interval: 1m
    input_series:
      - series: up{job="stream-igmm-console"}
        values: _x10 1x9 stale
    alert_rule_test:
      - { alertname: StreamIgmmConsoleDown, eval_time: 5m, exp_alerts: [] }
      - alertname: StreamIgmmConsoleDown
        eval_time: 25m
        exp_alerts:
          - exp_labels: { severity: critical, job: stream-igmm-console }
            exp_annotations:
              summary: Prometheus cannot reach the console
              runbook: docs/reference/runbook.md#streamigmmconsoledown

  - interval: 1m
    input_series:
      - series: stream_igmm_console_feed_up{instance="a"}
        values: 1x9 0x10
      - series: stream_igmm_console_feed_up{instance="b"}
        values: 1x9 0x2 1x8
    alert_rule_test:
      - { alertname: StreamIgmmConsoleFeedLost, eval_time: 10m, exp_alerts: [] }
      - alertname: StreamIgmmConsoleFeedLost
        eval_time: 15m
        exp_alerts:
          - exp_labels: { severity: critical, instance: a }
            exp_annotations:
              summary: The console is not storing new flights and alerts
              runbook: docs/reference/runbook.md#streamigmmconsolefeedlost

  - interval: 1m
    input_series:
      - series: stream_igmm_console_lag_messages{instance="a"}
        values: 3000+50x30
      - series: stream_igmm_console_lag_messages{instance="b"}
        values: 90000-1000x30
    alert_rule_test:
      - { alertname: StreamIgmmConsoleFallingBehind, eval_time: 10m, exp_alerts: [] }
      - alertname: StreamIgmmConsoleFallingBehind
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: warning, instance: a }
            exp_annotations:
              summary: Messages wait for the console, and the queue is not shrinking
              runbook: docs/reference/runbook.md#streamigmmconsolefallingbehind

  - interval: 1m
    input_series:
      - series: stream_igmm_console_missed_messages_total{job="stream-igmm-console"}
        values: 0x9 stale _x100 40x80
    alert_rule_test:
      - { alertname: StreamIgmmConsoleMissedMessages, eval_time: 5m, exp_alerts: [] }
      - alertname: StreamIgmmConsoleMissedMessages
        eval_time: 115m
        exp_alerts:
          - exp_labels: { severity: warning, job: stream-igmm-console }
            exp_annotations:
              summary: Kafka deleted messages before the console read them
              runbook: docs/reference/runbook.md#streamigmmconsolemissedmessages
      - { alertname: StreamIgmmConsoleMissedMessages, eval_time: 180m, exp_alerts: [] }

  - interval: 1m
    input_series:
      - series: stream_igmm_console_request_seconds_count{job="stream-igmm-console", status="500"}
        values: _x10 1+1x10
      - series: stream_igmm_console_request_seconds_count{job="stream-igmm-console", status="404"}
        values: 0+9x20
    alert_rule_test:
      - { alertname: StreamIgmmConsoleErrors, eval_time: 10m, exp_alerts: [] }
      - alertname: StreamIgmmConsoleErrors
        eval_time: 15m
        exp_alerts:
          - exp_labels: { severity: warning, job: stream-igmm-console }
            exp_annotations:
              summary: The console keeps failing to answer requests
              runbook: docs/reference/runbook.md#streamigmmconsoleerrors
