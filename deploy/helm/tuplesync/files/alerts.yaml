groups:
  - name: tuplesync
    rules:
      - alert: TuplesyncNoReplicaReady
        expr: max by (namespace) (tuplesync_ready) == 0 or absent(tuplesync_ready)
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: No replica can apply events, so revocations wait.
          runbook_url: https://github.com/tuplesync/tuplesync/blob/main/docs/runbook.md#no-replica-is-ready
      - alert: TuplesyncEventsWaiting
        expr: max by (namespace) (tuplesync_oldest_pending_event_seconds) > 120
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: An event has waited for more than two minutes.
          runbook_url: https://github.com/tuplesync/tuplesync/blob/main/docs/runbook.md#events-wait
      - alert: TuplesyncRevocationUnapplied
        expr: sum by (namespace) (increase(tuplesync_revocations_unapplied_total{outcome="rejected"}[15m])) > 0
        for: 0m
        labels: {severity: critical}
        annotations:
          summary: A revocation was rejected, so someone may have kept access.
          runbook_url: https://github.com/tuplesync/tuplesync/blob/main/docs/runbook.md#a-revocation-did-not-take-effect
      - alert: TuplesyncDeadLetters
        expr: max by (namespace) (tuplesync_dead_letters) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Events were rejected.
          runbook_url: https://github.com/tuplesync/tuplesync/blob/main/docs/runbook.md#there-are-dead-letters
      - alert: TuplesyncDrift
        expr: max by (namespace) (tuplesync_drift_tuples{kind!="foreign"}) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The store differs from the events.
          runbook_url: https://github.com/tuplesync/tuplesync/blob/main/docs/runbook.md#the-store-has-drifted
      - alert: TuplesyncHistoryGap
        expr: max by (namespace) (tuplesync_history_gap) > 0
        for: 0m
        labels: {severity: critical}
        annotations:
          summary: Events were lost before they were applied.
          runbook_url: https://github.com/tuplesync/tuplesync/blob/main/docs/runbook.md#history-is-missing
      - alert: TuplesyncRulesPending
        expr: max by (namespace) (tuplesync_rules_pending) > 0
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: A replica was started with rules that are not applied.
          runbook_url: https://github.com/tuplesync/tuplesync/blob/main/docs/runbook.md#rules-are-not-applied
      - alert: TuplesyncMongoSyncStopped
        expr: max by (namespace) (tuplesync_mongo_sync_stopped) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Membership is not being synced from MongoDB.
          runbook_url: https://github.com/tuplesync/tuplesync/blob/main/docs/runbook.md#mongodb-is-not-synced
      - alert: TuplesyncOutboxFailing
        expr: sum by (namespace) (increase(tuplesync_outbox_rows_total{outcome="set_aside"}[15m])) > 0 or sum by (namespace) (increase(tuplesync_retries_total{cause="mongodb"}[15m])) > 20
        for: 0m
        labels: {severity: warning}
        annotations:
          summary: Rows of the outbox are not reaching the stream.
          runbook_url: https://github.com/tuplesync/tuplesync/blob/main/docs/runbook.md#the-outbox-does-not-drain
      - alert: TuplesyncRemovalWarning
        expr: sum by (namespace, code) (increase(tuplesync_warnings_total{code!="many-removed"}[15m])) > 0
        for: 0m
        labels: {severity: warning}
        annotations:
          summary: A removal did less than it seems to ({{ $labels.code }}), so someone may have kept access.
          runbook_url: https://github.com/tuplesync/tuplesync/blob/main/docs/runbook.md#a-removal-has-a-warning
      - alert: TuplesyncManyRemoved
        expr: sum by (namespace, code) (increase(tuplesync_warnings_total{code="many-removed"}[15m])) > 0
        for: 0m
        labels: {severity: critical}
        annotations:
          summary: A complete list removed most of what it had before, as a failed export would.
          runbook_url: https://github.com/tuplesync/tuplesync/blob/main/docs/runbook.md#a-list-removed-many
      - alert: TuplesyncClockSkew
        expr: min by (namespace, source) (abs(tuplesync_publisher_clock_skew_seconds)) > 2
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The clock of {{ $labels.source }} is more than two seconds off, so a revoke can lose to an earlier grant.
          runbook_url: https://github.com/tuplesync/tuplesync/blob/main/docs/runbook.md#a-clock-is-off
      - alert: TuplesyncFailingTuples
        expr: max by (namespace) (tuplesync_failing_tuples) > 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: OpenFGA keeps failing some tuples, and a removal may be among them.
          runbook_url: https://github.com/tuplesync/tuplesync/blob/main/docs/runbook.md#tuples-keep-failing
      - alert: TuplesyncStoreMirrored
        expr: max by (namespace) (tuplesync_store_mirrored) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The store has mirrored copies, which a revoke leaves.
          runbook_url: https://github.com/tuplesync/tuplesync/blob/main/docs/runbook.md#the-store-looks-mirrored
      - alert: TuplesyncUnfinishedLists
        expr: max by (namespace) (tuplesync_unfinished_lists) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: A complete list lacks a part, so those that it leaves out keep access.
          runbook_url: https://github.com/tuplesync/tuplesync/blob/main/docs/runbook.md#a-list-is-unfinished
      - alert: TuplesyncExpiryOverdue
        expr: max by (namespace) (tuplesync_expiry_overdue_seconds) > 120
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: Tuples that expired more than two minutes ago still give access.
          runbook_url: https://github.com/tuplesync/tuplesync/blob/main/docs/runbook.md#expired-tuples-stay
