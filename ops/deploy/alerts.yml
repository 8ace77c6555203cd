# Prometheus alert rules. They take each cluster to be one job.
groups:
  - name: nasd
    rules:
      - alert: NasdUnavailable
        expr: max by (job) (nasd_cluster_health{health="unavailable"}) == 1
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "Some files cannot be served. Run nasd status."}
      - alert: NasdNodeDown
        expr: min by (job, node) (nasd_peer_up) == 0
        for: 2m
        labels: {severity: warning}
        annotations: {summary: "Node {{ $labels.node }} does not answer its peers."}
      - alert: NasdNotScraped
        expr: up == 0 and on (job, instance) last_over_time(nasd_build_info[1d])
        for: 2m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.instance }} does not answer Prometheus."}
      - alert: NasdDegraded
        expr: max by (job) (nasd_cluster_health{health="degraded"}) == 1
        for: 30m
        labels: {severity: warning}
        annotations: {summary: "The cluster has been degraded for half an hour. Run nasd doctor."}
      - alert: NasdEtcdDown
        expr: max by (job) (nasd_etcd_up) == 0
        for: 2m
        labels: {severity: warning}
        annotations: {summary: "etcd is down, so floating addresses cannot fail over."}
      - alert: NasdAddressUnserved
        expr: min by (job) (nasd_cluster_unserved_addresses) > 0
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "No head serves a floating address. Run nasd address list."}
      - alert: NasdIOErrors
        expr: increase(nasd_io_errors_total[10m]) > 0
        labels: {severity: critical}
        annotations: {summary: "Clients of {{ $labels.instance }} got I/O errors. See its log, and run nasd check."}
      - alert: NasdDamagedCopies
        expr: max by (job) (nasd_cluster_repair_copies{state="damaged"}) > 0
        for: 10m
        labels: {severity: critical}
        annotations: {summary: "Damaged copies are not being mended. Run nasd check."}
      - alert: NasdReplicaDiverged
        expr: increase(nasd_rank_comparisons_total{result!="equal"}[1h]) > 0
        labels: {severity: warning}
        annotations: {summary: "Replicas of the metadata were found to differ. Run nasd doctor."}
      - alert: NasdUpgradeWaiting
        expr: max by (job) (nasd_cluster_upgrade{state!="none"}) == 1
        for: 7d
        labels: {severity: info}
        annotations: {summary: "An upgrade has been waiting for a week. Run nasd status."}
      - alert: NasdDiskNearlyFull
        expr: nasd_disk_free_bytes / nasd_disk_size_bytes < 0.1
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "Under a tenth of the disk of {{ $labels.instance }} is free."}
      - alert: NasdQuotaNearlyFull
        expr: max by (job, share) (nasd_share_bytes / (nasd_share_quota_bytes > 0) > 0.9 or nasd_share_files / (nasd_share_quota_files > 0) > 0.9)
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "The share {{ $labels.share }} has used over 90% of its quota."}
      - alert: NasdSlow
        expr: histogram_quantile(0.99, sum by (job, instance, le) (rate(nasd_metadata_request_seconds_bucket[5m]))) > 1
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "Metadata on {{ $labels.instance }} takes over a second. Check its disk."}
