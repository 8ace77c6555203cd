rule_files: [alerts.yml]
tests:
  - interval: 1m
    input_series:
      - {series: 'nasd_peer_up{job="nasd", instance="a", node="2"}', values: 1 0 1 0 0 0 0}
      - {series: 'nasd_share_bytes{job="nasd", share="full"}', values: 95x6}
      - {series: 'nasd_share_quota_bytes{job="nasd", share="full"}', values: 100x6}
      - {series: 'nasd_share_bytes{job="nasd", share="unlimited"}', values: 95x6}
      - {series: 'nasd_share_quota_bytes{job="nasd", share="unlimited"}', values: 0x6}
      - {series: 'nasd_rank_comparisons_total{job="nasd", result="equal"}', values: 0+1x6}
      - {series: 'nasd_rank_comparisons_total{job="nasd", result="diverged"}', values: 0 0 0 0 0 1 1}
    alert_rule_test:
      - {eval_time: 3m, alertname: NasdReplicaDiverged}
      - eval_time: 6m
        alertname: NasdReplicaDiverged
        exp_alerts:
          - exp_labels: {job: nasd, result: diverged, severity: warning}
            exp_annotations: {summary: Replicas of the metadata were found to differ. Run nasd doctor.}
      - {eval_time: 3m, alertname: NasdNodeDown}
      - eval_time: 6m
        alertname: NasdNodeDown
        exp_alerts:
          - exp_labels: {job: nasd, node: "2", severity: warning}
            exp_annotations: {summary: Node 2 does not answer its peers.}
      - eval_time: 6m
        alertname: NasdQuotaNearlyFull
        exp_alerts:
          - exp_labels: {job: nasd, share: full, severity: warning}
            exp_annotations: {summary: The share full has used over 90% of its quota.}
