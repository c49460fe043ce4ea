# promtool test rules prometheus-alerts.test.yaml
# Each test has series that must fire beside series that must not. A value is given for each minute.
rule_files: [prometheus-alerts.yaml]
tests:
  - name: a failure or a lasting outage fires, and a short outage does not
    interval: 1m
    input_series:
      - series: 'penstock_task_state{connector="broken",state="failed"}'
        values: 0 1x10
      - series: 'penstock_task_state{connector="cut-off",state="retrying"}'
        values: 1x10
      - series: 'penstock_task_state{connector="brief",state="retrying"}'
        values: 0 1 1 1 0x7
    alert_rule_test:
      - { alertname: PenstockTaskFailed, eval_time: 0m, exp_alerts: [] }
      - alertname: PenstockTaskFailed
        eval_time: 3m
        exp_alerts:
          - exp_labels: { severity: critical, connector: broken }
            exp_annotations:
              summary: A task of broken has failed. Its status says why.
      - { alertname: PenstockTaskRetrying, eval_time: 3m, exp_alerts: [] }
      - alertname: PenstockTaskRetrying
        eval_time: 6m
        exp_alerts:
          - exp_labels: { severity: warning, connector: cut-off }
            exp_annotations:
              summary: A task of cut-off keeps retrying. Its status says why.

  - name: a sink that is behind fires, unless it is paused
    interval: 1m
    input_series:
      - series: 'penstock_partition_lag_seconds{connector="slow"}'
        values: 600x10
      - series: 'penstock_partition_lag_seconds{connector="paused"}'
        values: 600x10
      - series: 'penstock_partition_lag_seconds{connector="quick"}'
        values: 8x10
      - series: 'penstock_connector_state{connector="slow",state="running"}'
        values: 1x40
      - series: 'penstock_connector_state{connector="quick",state="running"}'
        values: 1x40
      - series: 'penstock_connector_state{connector="paused",state="running"}'
        values: 0x10
    alert_rule_test:
      - alertname: PenstockSinkBehind
        eval_time: 6m
        exp_alerts:
          - exp_labels: { severity: warning, connector: slow }
            exp_annotations:
              summary: slow is 10m 0s behind.

  - name: growing lag fires, and lag that shrinks or comes and goes does not
    interval: 1m
    input_series:
      - series: 'penstock_partition_lag_messages{connector="slow"}'
        values: 0+1000x40
      - series: 'penstock_file_lag_bytes{connector="logs"}'
        values: 0+90000x40
      - series: 'penstock_partition_lag_messages{connector="catching-up"}'
        values: 90000-2000x40
      - series: 'penstock_partition_lag_messages{connector="bursts"}'
        values: 0+9000x3 0+9000x3 0+9000x3 0+9000x3 0+9000x3 0+9000x3 0+9000x3 0+9000x3 0+9000x3 0+9000x3
      - series: 'penstock_connector_state{connector="slow",state="running"}'
        values: 1x40
      - series: 'penstock_connector_state{connector="logs",state="running"}'
        values: 1x40
      - series: 'penstock_connector_state{connector="catching-up",state="running"}'
        values: 1x40
      - series: 'penstock_connector_state{connector="bursts",state="running"}'
        values: 1x40
    alert_rule_test:
      - { alertname: PenstockLagGrowing, eval_time: 10m, exp_alerts: [] }
      - alertname: PenstockLagGrowing
        eval_time: 30m
        exp_alerts:
          - exp_labels: { severity: warning, connector: slow }
            exp_annotations:
              summary: The lag of slow keeps growing.
          - exp_labels: { severity: warning, connector: logs }
            exp_annotations:
              summary: The lag of logs keeps growing.

  - name: messages near deletion fire, by age or by size, and a new topic does not
    interval: 1m
    input_series:
      - series: 'penstock_partition_lag_seconds{connector="by-age",topic="t"}'
        values: 8000x20
      - series: 'penstock_partition_retention_margin_seconds{connector="by-age",topic="t"}'
        values: 2000x20
      - series: 'penstock_partition_lag_seconds{connector="by-size",topic="t"}'
        values: 900x20
      - series: 'penstock_partition_retention_margin_messages{connector="by-size",topic="t"}'
        values: 50000-1000x20
      - series: 'penstock_partition_lag_seconds{connector="new",topic="t"}'
        values: 900x20
      - series: 'penstock_partition_retention_margin_seconds{connector="new",topic="t"}'
        values: 600000x20
      - series: 'penstock_partition_retention_margin_messages{connector="new",topic="t"}'
        values: 0x20
      - series: 'penstock_partition_retention_margin_messages{connector="late",topic="t"}'
        values: -7x20
    alert_rule_test:
      - alertname: PenstockMessagesNearDeletion
        eval_time: 10m
        exp_alerts:
          - exp_labels: { severity: critical, connector: by-age, topic: t }
            exp_annotations:
              summary: Kafka may soon delete messages of t that by-age has not loaded.
          - exp_labels: { severity: critical, connector: by-size, topic: t }
            exp_annotations:
              summary: Kafka may soon delete messages of t that by-size has not loaded.
      - alertname: PenstockMessagesDeleted
        eval_time: 10m
        exp_alerts:
          - exp_labels: { severity: critical, connector: late, topic: t }
            exp_annotations:
              summary: Kafka has deleted messages of t that late had not loaded.

  - name: lag that is no longer read fires
    interval: 1m
    input_series:
      - series: 'penstock_lag_read_timestamp_seconds{connector="read"}'
        values: 0+60x10
      - series: 'penstock_lag_read_timestamp_seconds{connector="unread"}'
        values: 0 60x9
    alert_rule_test:
      - { alertname: PenstockLagUnknown, eval_time: 3m, exp_alerts: [] }
      - alertname: PenstockLagUnknown
        eval_time: 8m
        exp_alerts:
          - exp_labels: { severity: warning, connector: unread }
            exp_annotations:
              summary: The lag of unread cannot be read from Kafka.

  - name: new dead letters and lost content fire, and old ones do not
    interval: 1m
    input_series:
      - series: 'penstock_dead_letters_total{connector="new"}'
        values: 0 0 3x30
      - series: 'penstock_dead_letters_total{connector="old"}'
        values: 5x30
      - series: 'penstock_lost_bytes_total{connector="logs"}'
        values: 0 0 4096x30
    alert_rule_test:
      - alertname: PenstockDeadLetters
        eval_time: 5m
        exp_alerts:
          - exp_labels: { severity: warning, connector: new }
            exp_annotations:
              summary: new has new dead letters.
      - { alertname: PenstockDeadLetters, eval_time: 20m, exp_alerts: [] }
      - alertname: PenstockFileContentLost
        eval_time: 5m
        exp_alerts:
          - exp_labels: { severity: critical, connector: logs }
            exp_annotations:
              summary: Files of logs were gone before they could be read.
      - { alertname: PenstockFileContentLost, eval_time: 20m, exp_alerts: [] }

  - name: slow commits fire
    interval: 1m
    input_series:
      - series: 'penstock_commit_duration_seconds_bucket{connector="slow",le="5"}'
        values: 0+2x20
      - series: 'penstock_commit_duration_seconds_bucket{connector="slow",le="10"}'
        values: 0+6x20
      - series: 'penstock_commit_duration_seconds_bucket{connector="slow",le="+Inf"}'
        values: 0+6x20
      - series: 'penstock_commit_duration_seconds_bucket{connector="quick",le="5"}'
        values: 0+6x20
      - series: 'penstock_commit_duration_seconds_bucket{connector="quick",le="10"}'
        values: 0+6x20
      - series: 'penstock_commit_duration_seconds_bucket{connector="quick",le="+Inf"}'
        values: 0+6x20
    alert_rule_test:
      - alertname: PenstockCommitsSlow
        eval_time: 15m
        exp_alerts:
          - exp_labels: { severity: warning, connector: slow }
            exp_annotations:
              summary: More than a tenth of the commits of slow take over 5 s.

  - name: a node that is unhealthy, missing or down fires, and another program's does not
    interval: 1m
    input_series:
      - series: 'penstock_healthy{instance="a"}'
        values: 1x20
      - series: 'penstock_healthy{instance="b"}'
        values: 1 0x19
      - series: 'penstock_cluster_nodes{instance="a"}'
        values: 3 3 2x18
      - series: 'penstock_build_info{instance="c"}'
        values: 1 1 stale
      - series: 'up{instance="c"}'
        values: 1 1 0x18
      - series: 'up{instance="other"}'
        values: 0x20
    alert_rule_test:
      - alertname: PenstockNodeUnhealthy
        eval_time: 10m
        exp_alerts:
          - exp_labels: { severity: critical, instance: b }
            exp_annotations:
              summary: The node b cannot work. Its /health says why.
      - { alertname: PenstockNodeMissing, eval_time: 4m, exp_alerts: [] }
      - alertname: PenstockNodeMissing
        eval_time: 10m
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations:
              summary: The cluster has fewer nodes than it had in the last hour.
      - alertname: PenstockNodeDown
        eval_time: 15m
        exp_alerts:
          - exp_labels: { severity: critical, instance: c }
            exp_annotations:
              summary: The node c does not answer.
