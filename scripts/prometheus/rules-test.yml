# For `promtool test rules`. Each alert has a workload that it must fire for, and some that look alike.
rule_files: [../../packaging/prometheus-rules.yml]
evaluation_interval: 1m
tests:
  - interval: 1m
    input_series:
      - {series: 'pagetrail_limit_refaults_total{name="short"}', values: 0+60000x20}
      - {series: 'pagetrail_limit_refaults_total{name="within"}', values: 0+5000x20}
      - {series: 'pagetrail_kills_total{pod="killed"}', values: 0x15 1x5}
      - {series: 'pagetrail_kills_total{pod="long-ago"}', values: 0 1x19}
      - {series: 'pagetrail_limit_bytes{name="near"}', values: 1000x20}
      - {series: 'pagetrail_least_need_bytes{name="near"}', values: 980x20}
      - {series: 'pagetrail_advised_limit_bytes{name="near"}', values: 2048x20}
      - {series: 'pagetrail_limit_bytes{name="as-advised"}', values: 1000x20}
      - {series: 'pagetrail_least_need_bytes{name="as-advised"}', values: 980x20}
      - {series: 'pagetrail_advised_limit_bytes{name="as-advised"}', values: 1000x20}
      - {series: 'pagetrail_limit_bytes{name="wide-range"}', values: 1000x20}
      - {series: 'pagetrail_least_need_bytes{name="wide-range"}', values: 300x20}
      - {series: 'pagetrail_advised_limit_bytes{name="wide-range"}', values: 2048x20}
      - {series: 'pagetrail_last_epoch_timestamp_seconds{instance="stopped"}', values: 0x20}
      - {series: 'pagetrail_last_epoch_timestamp_seconds{instance="running"}', values: 0+60x20}
      - {series: 'pagetrail_store_errors_total{instance="full"}', values: 0+1x20}
      - {series: 'pagetrail_store_errors_total{instance="once"}', values: 0 1x19}
    promql_expr_test:
      - expr: count by (alertname, name, pod, instance) (ALERTS{alertstate="firing"})
        eval_time: 20m
        exp_samples:
          - {labels: '{alertname="PagetrailThrashing", name="short"}', value: 1}
          - {labels: '{alertname="PagetrailKilled", pod="killed"}', value: 1}
          - {labels: '{alertname="PagetrailNeedNearLimit", name="near"}', value: 1}
          - {labels: '{alertname="PagetrailNotRecording", instance="stopped"}', value: 1}
          - {labels: '{alertname="PagetrailCannotSave", instance="full"}', value: 1}
    alert_rule_test:
      - alertname: PagetrailNeedNearLimit
        eval_time: 20m
        exp_alerts:
          - exp_labels: {name: near, severity: warning}
            exp_annotations: {summary: "near needs nearly all of its limit, or more. Raise it to 2kiB."}

  - interval: 1m
    input_series:
      - {series: 'pagetrail_pinned_bytes{name="leak"}', values: 300+1x420}
      - {series: 'pagetrail_limit_bytes{name="leak"}', values: 1000x420}
      - {series: 'pagetrail_pinned_bytes{name="slow"}', values: 300+0.1x420}
      - {series: 'pagetrail_limit_bytes{name="slow"}', values: 1000x420}
      - {series: 'pagetrail_pinned_bytes{name="step"}', values: 300x300 700x120}
      - {series: 'pagetrail_limit_bytes{name="step"}', values: 1000x420}
    promql_expr_test:
      - expr: count by (alertname, name) (ALERTS{alertstate="firing"})
        eval_time: 7h
        exp_samples:
          - {labels: '{alertname="PagetrailPinnedMemoryGrowing", name="leak"}', value: 1}

  # Each has a limit of 4 GB, and a replica that needs 1 GB.
  - interval: 1m
    input_series:
      - {series: 'pagetrail_limit_bytes{owner="wasteful", pod="a"}', values: 4e9x120}
      - {series: 'pagetrail_advised_limit_bytes{owner="wasteful", pod="a"}', values: 1e9x120}
      - {series: 'pagetrail_seen_seconds{owner="wasteful", pod="a"}', values: 1e5x120}
      - {series: 'pagetrail_advised_limit_bytes{owner="wasteful", pod="new"}', values: 3e9x120}
      - {series: 'pagetrail_seen_seconds{owner="wasteful", pod="new"}', values: 90x120}
      - {series: 'pagetrail_limit_bytes{owner="rolled", pod="b"}', values: 4e9x120}
      - {series: 'pagetrail_advised_limit_bytes{owner="rolled", pod="b"}', values: 1e9x120}
      - {series: 'pagetrail_seen_seconds{owner="rolled", pod="b"}', values: 1e5x120}
      - {series: 'pagetrail_advised_limit_bytes{owner="rolled", pod="gone"}', values: 3e9x10}
      - {series: 'pagetrail_seen_seconds{owner="rolled", pod="gone"}', values: 1e5x10}
      - {series: 'pagetrail_limit_bytes{owner="killed", pod="c"}', values: 4e9x120}
      - {series: 'pagetrail_advised_limit_bytes{owner="killed", pod="c"}', values: 1e9x120}
      - {series: 'pagetrail_seen_seconds{owner="killed", pod="c"}', values: 1e5x120}
      - {series: 'pagetrail_verdict{owner="killed", pod="d", verdict="killed"}', values: 1x120}
      - {series: 'pagetrail_limit_bytes{owner="brief", pod="e"}', values: 4e9x120}
      - {series: 'pagetrail_advised_limit_bytes{owner="brief", pod="e"}', values: 1e9x120}
      - {series: 'pagetrail_seen_seconds{owner="brief", pod="e"}', values: 600+60x120}
    promql_expr_test:
      - expr: count by (alertname, owner) (ALERTS{alertstate="firing"})
        eval_time: 2h
        exp_samples:
          - {labels: '{alertname="PagetrailLimitFarAboveNeed", owner="wasteful"}', value: 1}
      - expr: owner:pagetrail_advised_limit_bytes:max14d{owner="rolled"}
        eval_time: 2h
        exp_samples:
          - {labels: 'owner:pagetrail_advised_limit_bytes:max14d{owner="rolled"}', value: 3e9}
