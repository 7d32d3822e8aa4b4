# Prometheus alerts. Each job is taken to be the workers of one collection.
# The chart narrows the job selector to its release. With several collections and no chart, do the
# same in a copy for each, so that ClustermendDown also notices a job that vanishes.
groups:
  - name: clustermend
    rules:
      - alert: ClustermendDown
        expr: |-
          max by (namespace, job) (clustermend_ready{job=~".+"}) == 0
          or absent(clustermend_ready{job=~".+"})
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: No worker is ready, so no feedback is applied.
          description: Every worker fails /readyz, or none is scraped.
          action: >-
            Feedback waits in Kafka and is not lost. Run `clustermend status`: it says whether
            Redis, Kafka or the collection is missing. Workers recover by themselves once that is
            back. If no worker runs at all, read the last lines of its log.

      - alert: ClustermendHalted
        expr: max by (namespace, job) (clustermend_halted{job=~".+"}) > 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: Redis has lost published edits, and the workers have halted.
          description: Redis lacks edits that were published.
          action: >-
            Feedback waits in Kafka. Run `clustermend catch-up` to restore the edits, or
            `catch-up --discard` if you restored a backup in order to go back.

      - alert: ClustermendStalled
        expr: max by (namespace, job) (clustermend_stalled_seconds{job=~".+"}) > 120
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: A worker has finished nothing for {{ $value | humanizeDuration }}.
          description: Records have waited for over 2 minutes at a worker that finished none.
          action: >-
            Read that worker's /readyz and its log. If it is ready, it is on a very long edit, or
            its events wait for an add in a partition whose worker is stuck.

      # A worker may count these two before its first scrape, which increase() cannot see.
      - alert: ClustermendFeedbackLost
        expr: |-
          sum by (namespace, job) (
            increase(clustermend_feedback_lost_total{job=~".+"}[1h]) > 0
            or clustermend_feedback_lost_total{job=~".+"} > 0
            unless clustermend_feedback_lost_total{job=~".+"} offset 1h
          )
        labels: {severity: critical}
        annotations:
          summary: Kafka deleted feedback that no worker had read.
          description: In the last hour, a worker found that unread feedback had been deleted.
          action: >-
            The log's `feedback_lost` lines give the partitions and offsets. Have the producers send
            that time's events again, which is safe if they have ids. Raise the topic's retention.

      - alert: ClustermendEditsRestored
        expr: |-
          sum by (namespace, job) (
            increase(clustermend_restored_edits_total{job=~".+"}[1h]) > 0
            or clustermend_restored_edits_total{job=~".+"} > 0
            unless clustermend_restored_edits_total{job=~".+"} offset 1h
          )
        labels: {severity: warning}
        annotations:
          summary: Redis lost published edits, and a worker restored them from Kafka.
          description: In the last hour, auto_catch_up restored an edit.
          action: >-
            The workers are going on. Unless you restored a backup, find out why Redis lost data:
            `clustermend status` warns of the settings that allow it.

      - alert: ClustermendLagging
        expr: sum by (namespace, job) (clustermend_consumer_lag{job=~".+"}) > 1000
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: '{{ $value | printf "%.0f" }} events wait for a worker.'
          description: Over 1,000 events wait in the feedback topic.
          action: >-
            If the workers use a whole core each, add workers, up to the number of partitions. If
            only one worker lags, the producers' keys favour its partitions. If the workers are
            idle, look at the outbox, at conflicts and at Redis's latency.

      - alert: ClustermendSlowEvents
        expr: |-
          histogram_quantile(0.99, sum by (namespace, job, le) (
            rate(clustermend_event_age_seconds_bucket{job=~".+"}[5m])
          )) > 10
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: One event in a hundred takes over 10 seconds from Kafka to its result.
          description: The 99th percentile of the event age is above 10 seconds.
          action: >-
            With lag, the workers are catching up or too few. Without lag, look at the time per
            edit and at Redis's fsync time, and check the producers' clocks: the age counts from
            the record's timestamp.

      - alert: ClustermendSlowEdits
        expr: |-
          histogram_quantile(0.99, sum by (namespace, job, type, le) (
            rate(clustermend_edit_duration_seconds_bucket{job=~".+"}[5m])
          )) > 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: One {{ $labels.type }} in a hundred takes over a second to work out.
          description: The 99th percentile of the time per edit is above 1 second, for some type.
          action: >-
            An edit costs about as much as its clusters are large, and holds up its batch. Find
            the large clusters in the results topic. Check that the workers' CPU is not throttled.

      - alert: ClustermendServerErrors
        expr: |-
          sum by (namespace, job, reason) (
            rate(clustermend_errors_total{job=~".+", reason=~"redis|kafka"}[5m])
          ) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Calls to {{ $labels.reason }} keep failing.
          description: Calls to Redis or to Kafka have failed in every 5-minute window.
          action: >-
            The workers wait and try again, and drop nothing. Their log has the server's answer.
            Look for Redis at maxmemory, a failover that does not finish, too few in-sync
            replicas, and expired passwords or certificates.

      - alert: ClustermendInternalErrors
        expr: |-
          sum by (namespace, job) (
            increase(clustermend_errors_total{job=~".+", reason="internal"}[15m])
          ) > 0
        labels: {severity: warning}
        annotations:
          summary: An event hit a bug in clustermend and was set aside.
          description: An event raised an unexpected error in the last 15 minutes.
          action: >-
            The other events go on. Run `clustermend check`, and report the traceback in the
            worker's log. After a fix, run `clustermend dead-letters resend --reason internal_error`.

      - alert: ClustermendDeadLetters
        expr: sum by (namespace, job) (increase(clustermend_dead_letters_total{job=~".+"}[15m])) > 0
        labels: {severity: warning}
        annotations:
          summary: Records went to the dead letters.
          description: A record was set aside in the last 15 minutes.
          action: >-
            `clustermend dead-letters list` gives each one's origin and reason.
            Usually a producer has changed its format. Fix it, then send the events again.

      - alert: ClustermendOutboxStuck
        expr: max by (namespace, job) (clustermend_outbox_age_seconds{job=~".+"}) > 60
        for: 3m
        labels: {severity: critical}
        annotations:
          summary: Edits are stored but unpublished, the oldest for {{ $value | humanizeDuration }}.
          description: The oldest unpublished record is over 60 seconds old.
          action: >-
            Consumers of the changes topic are behind Redis, and at outbox_limit the workers take
            no more feedback. Check that the changes and results topics exist, have their in-sync
            replicas, and may be written by this user. Never delete the outbox.

      - alert: ClustermendTreeStale
        expr: max by (namespace, job) (clustermend_tree_unknown_ratio{job=~".+"}) > 0.1
        for: 1h
        labels: {severity: info}
        annotations:
          summary: The global tree has not seen {{ $value | humanizePercentage }} of the items.
          description: Over a tenth of the items came after the global tree was built.
          action: >-
            Edits still work, but the tree helps less with new items. Run `clustermend rebuild`;
            the workers switch to the new tree without a restart. If the chart's rebuild CronJob
            is enabled, see why it failed or run it more often.

      - alert: ClustermendDisputes
        expr: sum by (namespace, job) (increase(clustermend_flips_total{job=~".+"}[1h])) > 5
        labels: {severity: warning}
        annotations:
          summary: People keep overruling each other about the same items.
          description: In an hour, over 5 decisions overruled one that had overruled another.
          action: >-
            `clustermend decisions` marks those with changes of mind, and `history --item` shows who
            disagrees. Settle it, and consider on_conflict = "reject".

      - alert: ClustermendSplitsRejoined
        expr: |-
          sum by (namespace, job) (increase(clustermend_reversals_total{job=~".+"}[1h])) > 20
          and
          sum by (namespace, job) (increase(clustermend_reversals_total{job=~".+"}[1h]))
          > 0.25 * sum by (namespace, job) (
            increase(clustermend_events_total{job=~".+", type="split", status="applied"}[1h])
          )
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Over a quarter of the splits are joined again.
          description: In an hour, over 20 splits and over a quarter of all were joined again.
          action: >-
            Read `clustermend history` for a cluster that changes often. If two reporters disagree,
            settle it with a move. If the same wrong cut comes back, the tree disagrees with your
            users: use the adaptive model, which remembers, or better features.

      - alert: ClustermendApiErrors
        expr: |-
          sum by (namespace, job) (rate(clustermend_api_requests_total{job=~".+", code=~"5.."}[5m]))
          > 0.05 * sum by (namespace, job) (
            rate(clustermend_api_requests_total{job=~".+", route=~"/api/.*|/reconcile.*"}[5m])
          )
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: The console and the API fail for some of their callers.
          description: Over a twentieth of the API's answers have a status of 500 or more.
          action: >-
            A 503 says which server is away, and so does `clustermend status`. Without Kafka only
            reading works. A 500 is a bug, with its traceback in the log of `clustermend serve`.

      - alert: ClustermendReportsWait
        expr: max by (namespace, job) (clustermend_queue_age_seconds{job=~".+"}) > 7 * 86400
        labels: {severity: info}
        annotations:
          summary: A user's report has waited for an operator for over a week.
          description: The oldest held report is over seven days old.
          action: >-
            Answer it in the console, or with `clustermend suggest`. At max_held_reports, further
            reports are rejected.
