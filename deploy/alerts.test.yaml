# For `promtool test rules`. All is well for 70 minutes, and then everything goes wrong.
rule_files: [helm/tuplesync/files/alerts.yaml]
tests:
  - interval: 1m
    input_series:
      - {series: 'tuplesync_ready', values: 1x70 0x70}
      - {series: 'tuplesync_oldest_pending_event_seconds', values: 1x70 60+60x70}
      - {series: 'tuplesync_revocations_unapplied_total{outcome="rejected"}', values: 0x130 1x10}
      - {series: 'tuplesync_revocations_unapplied_total{outcome="superseded"}', values: 0+1x141}
      - {series: 'tuplesync_dead_letters', values: 0x70 2x70}
      - {series: 'tuplesync_drift_tuples{kind="lingering"}', values: 0x70 1x70}
      - {series: 'tuplesync_drift_tuples{kind="foreign"}', values: 500x141}
      - {series: 'tuplesync_history_gap', values: 0x70 1x70}
      - {series: 'tuplesync_rules_pending', values: 0x70 1x70}
      - {series: 'tuplesync_mongo_sync_stopped', values: 0x70 1x70}
      - {series: 'tuplesync_outbox_rows_total{outcome="set_aside"}', values: 0x130 1x10}
      - {series: 'tuplesync_warnings_total{code="newer-kept"}', values: 0x130 1x10}
      - {series: 'tuplesync_warnings_total{code="still-granted"}', values: 0x130 1x10}
      - {series: 'tuplesync_warnings_total{code="nothing-matched"}', values: 0x130 1x10}
      - {series: 'tuplesync_warnings_total{code="many-removed"}', values: 0x130 1x10}
      - {series: 'tuplesync_publisher_clock_skew_seconds{source="slow"}', values: 0.1x70 3x70}
      - {series: 'tuplesync_publisher_clock_skew_seconds{source="fast"}', values: 0x70 -3x70}
      # One replica has seen only old events of this source, and the other a fresh one.
      - {series: 'tuplesync_publisher_clock_skew_seconds{source="resent",pod="a"}', values: 3600x141}
      - {series: 'tuplesync_publisher_clock_skew_seconds{source="resent",pod="b"}', values: 0.1x141}
      - {series: 'tuplesync_failing_tuples', values: 0x70 1x70}
      - {series: 'tuplesync_store_mirrored', values: 0x70 1x70}
      # For the first hour, lists are only on their way, and expiries are finished within a minute.
      - {series: 'tuplesync_unfinished_lists', values: 0x60 1x3 0x5 1x70}
      - {series: 'tuplesync_expiry_overdue_seconds', values: 50x70 60+60x70}
    promql_expr_test:
      - {expr: ALERTS, eval_time: 69m, exp_samples: []}
    alert_rule_test:
      - alertname: TuplesyncNoReplicaReady
        eval_time: 138m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: No replica can apply events, so revocations wait.
              runbook_url: https://github.com/tuplesync/tuplesync/blob/main/docs/runbook.md#no-replica-is-ready
      - alertname: TuplesyncEventsWaiting
        eval_time: 138m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: An event has waited for more than two minutes.
              runbook_url: https://github.com/tuplesync/tuplesync/blob/main/docs/runbook.md#events-wait
      - alertname: TuplesyncRevocationUnapplied
        eval_time: 138m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: A revocation was rejected, so someone may have kept access.
              runbook_url: https://github.com/tuplesync/tuplesync/blob/main/docs/runbook.md#a-revocation-did-not-take-effect
      - alertname: TuplesyncDeadLetters
        eval_time: 138m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: Events were rejected.
              runbook_url: https://github.com/tuplesync/tuplesync/blob/main/docs/runbook.md#there-are-dead-letters
      - alertname: TuplesyncDrift
        eval_time: 138m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: The store differs from the events.
              runbook_url: https://github.com/tuplesync/tuplesync/blob/main/docs/runbook.md#the-store-has-drifted
      - alertname: TuplesyncHistoryGap
        eval_time: 138m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: Events were lost before they were applied.
              runbook_url: https://github.com/tuplesync/tuplesync/blob/main/docs/runbook.md#history-is-missing
      - alertname: TuplesyncRulesPending
        eval_time: 138m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: A replica was started with rules that are not applied.
              runbook_url: https://github.com/tuplesync/tuplesync/blob/main/docs/runbook.md#rules-are-not-applied
      - alertname: TuplesyncMongoSyncStopped
        eval_time: 138m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: Membership is not being synced from MongoDB.
              runbook_url: https://github.com/tuplesync/tuplesync/blob/main/docs/runbook.md#mongodb-is-not-synced
      - alertname: TuplesyncOutboxFailing
        eval_time: 138m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: Rows of the outbox are not reaching the stream.
              runbook_url: https://github.com/tuplesync/tuplesync/blob/main/docs/runbook.md#the-outbox-does-not-drain
      - alertname: TuplesyncRemovalWarning
        eval_time: 138m
        exp_alerts:
          - exp_labels: {severity: warning, code: newer-kept}
            exp_annotations:
              summary: A removal did less than it seems to (newer-kept), so someone may have kept access.
              runbook_url: https://github.com/tuplesync/tuplesync/blob/main/docs/runbook.md#a-removal-has-a-warning
          - exp_labels: {severity: warning, code: nothing-matched}
            exp_annotations:
              summary: A removal did less than it seems to (nothing-matched), so someone may have kept access.
              runbook_url: https://github.com/tuplesync/tuplesync/blob/main/docs/runbook.md#a-removal-has-a-warning
          - exp_labels: {severity: warning, code: still-granted}
            exp_annotations:
              summary: A removal did less than it seems to (still-granted), so someone may have kept access.
              runbook_url: https://github.com/tuplesync/tuplesync/blob/main/docs/runbook.md#a-removal-has-a-warning
      - alertname: TuplesyncManyRemoved
        eval_time: 138m
        exp_alerts:
          - exp_labels: {severity: critical, code: many-removed}
            exp_annotations:
              summary: A complete list removed most of what it had before, as a failed export would.
              runbook_url: https://github.com/tuplesync/tuplesync/blob/main/docs/runbook.md#a-list-removed-many
      - alertname: TuplesyncClockSkew
        eval_time: 138m
        exp_alerts:
          - exp_labels: {severity: warning, source: slow}
            exp_annotations:
              summary: The clock of slow is more than two seconds off, so a revoke can lose to an earlier grant.
              runbook_url: https://github.com/tuplesync/tuplesync/blob/main/docs/runbook.md#a-clock-is-off
          - exp_labels: {severity: warning, source: fast}
            exp_annotations:
              summary: The clock of fast is more than two seconds off, so a revoke can lose to an earlier grant.
              runbook_url: https://github.com/tuplesync/tuplesync/blob/main/docs/runbook.md#a-clock-is-off
      - alertname: TuplesyncFailingTuples
        eval_time: 138m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: OpenFGA keeps failing some tuples, and a removal may be among them.
              runbook_url: https://github.com/tuplesync/tuplesync/blob/main/docs/runbook.md#tuples-keep-failing
      - alertname: TuplesyncStoreMirrored
        eval_time: 138m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: The store has mirrored copies, which a revoke leaves.
              runbook_url: https://github.com/tuplesync/tuplesync/blob/main/docs/runbook.md#the-store-looks-mirrored
      - {alertname: TuplesyncUnfinishedLists, eval_time: 64m, exp_alerts: []}
      - alertname: TuplesyncUnfinishedLists
        eval_time: 138m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: A complete list lacks a part, so those that it leaves out keep access.
              runbook_url: https://github.com/tuplesync/tuplesync/blob/main/docs/runbook.md#a-list-is-unfinished
      - alertname: TuplesyncExpiryOverdue
        eval_time: 138m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: Tuples that expired more than two minutes ago still give access.
              runbook_url: https://github.com/tuplesync/tuplesync/blob/main/docs/runbook.md#expired-tuples-stay
