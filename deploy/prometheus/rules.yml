# Each alert has an entry of the same name in docs/reference/runbook.md, and a test in rules.test.yml.
#
# A restart leaves a hole in a fleet's series, and may give them another `instance`. So a rule that
# waits for hours takes `max by (fleet) (last_over_time(...[1h]))`, which goes on through both.
groups:
  - name: stream-igmm-service
    rules:
      - alert: StreamIgmmDown
        expr: up{job="stream-igmm"} == 0 or absent(up{job="stream-igmm"})
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "Prometheus cannot reach the service"
          runbook: docs/reference/runbook.md#streamigmmdown

      - alert: StreamIgmmStalled
        expr: stream_igmm_loop_silence_seconds > 120
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} has stopped polling Kafka"
          runbook: docs/reference/runbook.md#streamigmmstalled

      - alert: StreamIgmmPartitionStalled
        expr: stream_igmm_partition_stalled_seconds > 120
        labels: { severity: critical }
        annotations:
          summary: "Partition {{ $labels.partition }} has work, but has committed nothing for 2 minutes"
          runbook: docs/reference/runbook.md#streamigmmpartitionstalled

      - alert: StreamIgmmNotReady
        expr: stream_igmm_ready == 0
        for: 10m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} cannot join its group or restore its state"
          runbook: docs/reference/runbook.md#streamigmmnotready

      - alert: StreamIgmmFallingBehind
        expr: >-
          stream_igmm_consumer_lag_messages > 100
          and delta(stream_igmm_consumer_lag_messages[10m]) >= 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "Flights wait on partition {{ $labels.partition }}, and the queue is not shrinking"
          runbook: docs/reference/runbook.md#streamigmmfallingbehind

      - alert: StreamIgmmTransactionsAborting
        expr: increase(stream_igmm_aborted_transactions_total[15m]) > 5
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} keeps aborting transactions"
          runbook: docs/reference/runbook.md#streamigmmtransactionsaborting

      # `increase` misses what a process counted before its first scrape. So the whole count is
      # taken of a series that is new, and of one whose process has just started again.
      - alert: StreamIgmmDeadLetters
        expr: >-
          sum by (reason) (
            increase(stream_igmm_dead_letters_total[15m]) > 0
            or stream_igmm_dead_letters_total
              unless last_over_time(stream_igmm_dead_letters_total[5m] offset 15m)
            or stream_igmm_dead_letters_total
              and on (job, instance) changes(process_start_time_seconds[15m]) > 0
          ) > 0
        labels: { severity: warning }
        annotations:
          summary: "Messages were refused as {{ $labels.reason }}"
          runbook: docs/reference/runbook.md#streamigmmdeadletters

      - alert: StreamIgmmDataProblems
        expr: >-
          (sum by (fleet) (
            stream_igmm_alerts_total{kind="data_quality"}
              unless last_over_time(stream_igmm_alerts_total{kind="data_quality"}[5m] offset 6h)
            or increase(stream_igmm_alerts_total{kind="data_quality"}[6h])
          ) >= 5)
          / sum by (fleet) (
            stream_igmm_flights_total unless last_over_time(stream_igmm_flights_total[5m] offset 6h)
            or increase(stream_igmm_flights_total[6h])
          ) > 0.1
        labels: { severity: warning }
        annotations:
          summary: "Over a tenth of the recent flights of fleet {{ $labels.fleet }} have bad data"
          runbook: docs/reference/runbook.md#streamigmmdataproblems

      # A fleet that has had no flight yet is timed from its model.
      - alert: StreamIgmmNoFlights
        expr: >-
          time() - (
            max by (fleet) (last_over_time(stream_igmm_last_flight_timestamp_seconds[1h]))
            or max by (fleet) (last_over_time(stream_igmm_model_timestamp_seconds[1h]))
          ) > 86400
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "Fleet {{ $labels.fleet }} has had no flight scored for a day"
          runbook: docs/reference/runbook.md#streamigmmnoflights

  - name: stream-igmm-model
    rules:
      - alert: StreamIgmmUpdateFailed
        expr: >-
          sum by (fleet) (
            increase(stream_igmm_update_failures_total[1h]) > 0
            or stream_igmm_update_failures_total
              unless last_over_time(stream_igmm_update_failures_total[5m] offset 1h)
            or stream_igmm_update_failures_total
              and on (job, instance) changes(process_start_time_seconds[1h]) > 0
          ) > 0
        labels: { severity: warning }
        annotations:
          summary: "An update of fleet {{ $labels.fleet }} failed; its last model is still scoring"
          runbook: docs/reference/runbook.md#streamigmmupdatefailed

      - alert: StreamIgmmModelNotLearning
        expr: >-
          time() - max by (fleet) (last_over_time(stream_igmm_model_timestamp_seconds[1h])) > 3 * 86400
          and max by (fleet) (last_over_time(stream_igmm_batch_fill_ratio[1h])) > 0
          and max by (fleet) (last_over_time(stream_igmm_model_frozen[1h])) == 0
        for: 1d
        labels: { severity: warning }
        annotations:
          summary: "Fleet {{ $labels.fleet }} has flights to learn, but its model is days old"
          runbook: docs/reference/runbook.md#streamigmmmodelnotlearning

      - alert: StreamIgmmWaitingForModel
        expr: max by (fleet) (last_over_time(stream_igmm_warm_up_flights[1h])) > 0
        for: 1d
        labels: { severity: warning }
        annotations:
          summary: "Fleet {{ $labels.fleet }} has no model, so its flights are not being scored"
          runbook: docs/reference/runbook.md#streamigmmwaitingformodel

      - alert: StreamIgmmSurge
        expr: stream_igmm_surge == 1
        labels: { severity: warning }
        annotations:
          summary: "Fleet {{ $labels.fleet }} alerts far more often than alpha"
          runbook: docs/reference/runbook.md#streamigmmsurge

      # Once such flights have formed a pattern they are no outliers, and so raise no surge.
      - alert: StreamIgmmMostFlightsUnusual
        expr: >-
          (sum by (fleet) (
            stream_igmm_named_flights_total{kind=~"outlier|new_pattern"}
              unless last_over_time(stream_igmm_named_flights_total[5m] offset 1h)
            or increase(stream_igmm_named_flights_total{kind=~"outlier|new_pattern"}[1h])
          ) >= 10)
          / sum by (fleet) (
            stream_igmm_flights_total unless last_over_time(stream_igmm_flights_total[5m] offset 1h)
            or increase(stream_igmm_flights_total[1h])
          ) > 0.5
        labels: { severity: info }
        annotations:
          summary: "Most of the last hour's flights of fleet {{ $labels.fleet }} are unlike approved flying"
          runbook: docs/reference/runbook.md#streamigmmmostflightsunusual

      - alert: StreamIgmmProjectionStale
        expr: max by (fleet) (last_over_time(stream_igmm_projection_staleness_ratio[1h])) > 2
        for: 6h
        labels: { severity: warning }
        annotations:
          summary: "Fleet {{ $labels.fleet }} now varies in ways that its fit did not see"
          runbook: docs/reference/runbook.md#streamigmmprojectionstale

      - alert: StreamIgmmPatternUnreviewed
        expr: >-
          time() - max by (fleet) (last_over_time(stream_igmm_unreviewed_pattern_timestamp_seconds[1h])) > 86400
          and max by (fleet) (last_over_time(stream_igmm_patterns{status="provisional"}[1h])) > 0
        labels: { severity: info }
        annotations:
          summary: "A pattern in fleet {{ $labels.fleet }} has awaited review for a day"
          runbook: docs/reference/runbook.md#streamigmmpatternunreviewed

      - alert: StreamIgmmModelUnreviewed
        expr: max by (fleet) (last_over_time(stream_igmm_model_reviewed[1h])) == 0
        for: 1d
        labels: { severity: info }
        annotations:
          summary: "Fleet {{ $labels.fleet }} fitted itself, and no one has reviewed its model"
          runbook: docs/reference/runbook.md#streamigmmmodelunreviewed

  # These stay quiet where no console is scraped.
  - name: stream-igmm-console
    rules:
      # Service discovery drops the target of a console that has stopped.
      - alert: StreamIgmmConsoleDown
        expr: >-
          max by (job) (last_over_time(up{job="stream-igmm-console"}[1w]))
          unless on (job) up{job="stream-igmm-console"} == 1
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "Prometheus cannot reach the console"
          runbook: docs/reference/runbook.md#streamigmmconsoledown

      - alert: StreamIgmmConsoleFeedLost
        expr: stream_igmm_console_feed_up == 0
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "The console is not storing new flights and alerts"
          runbook: docs/reference/runbook.md#streamigmmconsolefeedlost

      - alert: StreamIgmmConsoleFallingBehind
        expr: >-
          stream_igmm_console_lag_messages > 2000
          and delta(stream_igmm_console_lag_messages[10m]) >= 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "Messages wait for the console, and the queue is not shrinking"
          runbook: docs/reference/runbook.md#streamigmmconsolefallingbehind

      # Kafka's deletions are found as the console starts, and so before its first scrape.
      - alert: StreamIgmmConsoleMissedMessages
        expr: >-
          sum by (job) (
            stream_igmm_console_missed_messages_total
              unless last_over_time(stream_igmm_console_missed_messages_total[5m] offset 1h)
            or increase(stream_igmm_console_missed_messages_total[1h])
          ) > 0
        labels: { severity: warning }
        annotations:
          summary: "Kafka deleted messages before the console read them"
          runbook: docs/reference/runbook.md#streamigmmconsolemissedmessages

      - alert: StreamIgmmConsoleErrors
        expr: >-
          sum by (job) (
            stream_igmm_console_request_seconds_count{status=~"5.*"}
              unless last_over_time(stream_igmm_console_request_seconds_count[5m] offset 15m)
            or increase(stream_igmm_console_request_seconds_count{status=~"5.*"}[15m])
          ) >= 5
        labels: { severity: warning }
        annotations:
          summary: "The console keeps failing to answer requests"
          runbook: docs/reference/runbook.md#streamigmmconsoleerrors
