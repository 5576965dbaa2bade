# Rules for the metrics of `pagetrail serve`. Add this file to `rule_files`, and scrape with
# `honor_labels: true`, so that namespace, pod and container stay those of the workload.
groups:
  - name: pagetrail-owners
    interval: 5m
    rules:
      # In its first minutes, a workload's advice is the top of a wide range.
      - record: owner:pagetrail_advised_limit_bytes:max
        expr: max by (owner_kind, owner) (pagetrail_advised_limit_bytes and pagetrail_seen_seconds >= 600)
      # This has the replicas that are gone, too.
      - record: owner:pagetrail_advised_limit_bytes:max14d
        expr: max_over_time(owner:pagetrail_advised_limit_bytes:max[14d])
      - record: owner:pagetrail_limit_bytes:min
        expr: min by (owner_kind, owner) (pagetrail_limit_bytes)
      - alert: PagetrailLimitFarAboveNeed
        expr: |
          owner:pagetrail_advised_limit_bytes:max14d < owner:pagetrail_limit_bytes:min / 2
            and owner:pagetrail_limit_bytes:min - owner:pagetrail_advised_limit_bytes:max14d > 256 * 1024 * 1024
            and on (owner_kind, owner) pagetrail_seen_seconds > 86400
            unless on (owner_kind, owner) pagetrail_verdict{verdict!="ample"}
        for: 1h
        labels: {severity: info}
        annotations:
          summary: "{{ $labels.owner }} has over twice the limit that it needs, which is {{ $value | humanize1024 }}B."

  - name: pagetrail-workloads
    rules:
      # From an SSD, 100 pages a second take 1% of the time.
      - alert: PagetrailThrashing
        expr: rate(pagetrail_limit_refaults_total[3m]) > 100
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.name }}{{ $labels.pod }} is at its limit, and reads {{ $value | humanize }} evicted pages a second. `pagetrail top` names the file."
      - alert: PagetrailKilled
        expr: increase(pagetrail_kills_total[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "A process of {{ $labels.name }}{{ $labels.pod }} was killed for want of memory."
      - alert: PagetrailNeedNearLimit
        expr: |
          pagetrail_advised_limit_bytes > pagetrail_limit_bytes
            and pagetrail_least_need_bytes > 0.9 * pagetrail_limit_bytes
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.name }}{{ $labels.pod }} needs nearly all of its limit, or more. Raise it to {{ $value | humanize1024 }}B."
      # The floor of each hour is compared, so neither a collector's sawtooth nor one step counts.
      - alert: PagetrailPinnedMemoryGrowing
        expr: |
          predict_linear(pagetrail_pinned_bytes[6h], 86400) > pagetrail_limit_bytes
            and min_over_time(pagetrail_pinned_bytes[1h]) > 1.01 * min_over_time(pagetrail_pinned_bytes[1h] offset 2h)
            and min_over_time(pagetrail_pinned_bytes[1h] offset 2h) > 1.01 * min_over_time(pagetrail_pinned_bytes[1h] offset 4h)
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "What {{ $labels.name }}{{ $labels.pod }} cannot evict keeps growing, and will reach its limit within a day."

  - name: pagetrail-itself
    rules:
      - alert: PagetrailNotRecording
        expr: time() - pagetrail_last_epoch_timestamp_seconds > 300
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} gets no new epochs from its recorder, so its figures are old."
      - alert: PagetrailCannotSave
        expr: increase(pagetrail_store_errors_total[10m]) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot save its profiles. Its disk may be full."
