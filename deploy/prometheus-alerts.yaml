# Alerts for Penstock. Name this file under rule_files in prometheus.yml, and scrape every node under one job
# for each cluster. After a change, run: promtool test rules prometheus-alerts.test.yaml
groups:
  - name: penstock
    rules:
      - alert: PenstockTaskFailed
        expr: max by (job, connector) (penstock_task_state{state="failed"}) == 1
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "A task of {{ $labels.connector }} has failed. Its status says why."

      - alert: PenstockTaskRetrying
        expr: max by (job, connector) (penstock_task_state{state="retrying"}) == 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "A task of {{ $labels.connector }} keeps retrying. Its status says why."

      - alert: PenstockSinkBehind
        expr: |
          max by (job, connector) (penstock_partition_lag_seconds) > 300
          and on (job, connector) penstock_connector_state{state="running"} == 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.connector }} is {{ $value | humanizeDuration }} behind."

      # Lag rises between commits, so the lowest points of two periods are compared.
      - alert: PenstockLagGrowing
        expr: |
          min_over_time(sum by (job, connector) (penstock_partition_lag_messages or penstock_file_lag_bytes)[5m:1m])
            > 1000 + min_over_time(sum by (job, connector) (penstock_partition_lag_messages or penstock_file_lag_bytes)[5m:1m] offset 5m)
          and on (job, connector) penstock_connector_state{state="running"} == 1
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "The lag of {{ $labels.connector }} keeps growing."

      # The first half is for retention.ms: three quarters of it have passed. The second is for any other deletion,
      # such as by retention.bytes: the start of the log will reach the stored offset within an hour.
      - alert: PenstockMessagesNearDeletion
        expr: |
          count by (job, connector, topic) (
            3 * penstock_partition_retention_margin_seconds < penstock_partition_lag_seconds
            or (
              predict_linear(penstock_partition_retention_margin_messages[30m], 3600) < 0
              and penstock_partition_lag_seconds > 300
            )
          )
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "Kafka may soon delete messages of {{ $labels.topic }} that {{ $labels.connector }} has not loaded."

      - alert: PenstockMessagesDeleted
        expr: min by (job, connector, topic) (penstock_partition_retention_margin_messages) < 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "Kafka has deleted messages of {{ $labels.topic }} that {{ $labels.connector }} had not loaded."

      - alert: PenstockLagUnknown
        expr: time() - max by (job, connector) (penstock_lag_read_timestamp_seconds) > 120
        for: 3m
        labels: { severity: warning }
        annotations:
          summary: "The lag of {{ $labels.connector }} cannot be read from Kafka."

      - alert: PenstockDeadLetters
        expr: sum by (job, connector) (increase(penstock_dead_letters_total[10m])) > 0
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.connector }} has new dead letters."

      - alert: PenstockFileContentLost
        expr: sum by (job, connector) (increase(penstock_lost_bytes_total[10m])) > 0
        labels: { severity: critical }
        annotations:
          summary: "Files of {{ $labels.connector }} were gone before they could be read."

      - alert: PenstockCommitsSlow
        expr: |
          histogram_quantile(0.9, sum by (job, connector, le) (rate(penstock_commit_duration_seconds_bucket[10m]))) > 5
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "More than a tenth of the commits of {{ $labels.connector }} take over 5 s."

      - alert: PenstockNodeUnhealthy
        expr: penstock_healthy == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "The node {{ $labels.instance }} cannot work. Its /health says why."

      - alert: PenstockNodeMissing
        expr: max by (job) (penstock_cluster_nodes) < max by (job) (max_over_time(penstock_cluster_nodes[1h]))
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "The cluster has fewer nodes than it had in the last hour."

      # penstock run ends when a task fails, and then has no metrics to say so.
      - alert: PenstockNodeDown
        expr: up == 0 and on (job, instance) last_over_time(penstock_build_info[1d])
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "The node {{ $labels.instance }} does not answer."
