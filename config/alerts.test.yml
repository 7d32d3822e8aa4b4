# promtool test rules config/alerts.test.yml
# Every alert is shown to fire on its trouble, to wait out its `for`, and to leave health alone.
rule_files: [alerts.yml]
evaluation_interval: 1m
tests:
  - name: no worker is ready, while one ready worker is enough
    interval: 1m
    input_series:
      - series: 'clustermend_ready{job="sick", instance="a"}'
        values: 0x10
      - series: 'clustermend_ready{job="sick", instance="b"}'
        values: 0x10
      - series: 'clustermend_ready{job="well", instance="a"}'
        values: 0x10
      - series: 'clustermend_ready{job="well", instance="b"}'
        values: 1x10
    promql_expr_test:
      - expr: count by (job, type, reason) (ALERTS{alertname="ClustermendDown", alertstate="firing"})
        eval_time: 4m
        exp_samples: []
      - expr: count by (job, type, reason) (ALERTS{alertname="ClustermendDown", alertstate="firing"})
        eval_time: 6m
        exp_samples: [{labels: '{job="sick"}', value: 1}]

  - name: every worker has vanished
    interval: 1m
    input_series:
      - series: 'clustermend_ready{job="sick", instance="a"}'
        values: 1 1 stale
    promql_expr_test:
      - expr: count by (job, type, reason) (ALERTS{alertname="ClustermendDown", alertstate="firing"})
        eval_time: 6m
        exp_samples: []
      - expr: count by (job, type, reason) (ALERTS{alertname="ClustermendDown", alertstate="firing"})
        eval_time: 8m
        exp_samples: [{labels: '{}', value: 1}]

  - name: lag adds up over the workers, and a burst passes
    interval: 1m
    input_series:
      - series: 'clustermend_consumer_lag{job="sick", instance="a"}'
        values: 600x15
      - series: 'clustermend_consumer_lag{job="sick", instance="b"}'
        values: 600x15
      - series: 'clustermend_consumer_lag{job="well", instance="a"}'
        values: 90000x8 0x7
    promql_expr_test:
      - expr: count by (job, type, reason) (ALERTS{alertname="ClustermendLagging", alertstate="firing"})
        eval_time: 9m
        exp_samples: []
      - expr: count by (job, type, reason) (ALERTS{alertname="ClustermendLagging", alertstate="firing"})
        eval_time: 11m
        exp_samples: [{labels: '{job="sick"}', value: 1}]

  - name: five events in a hundred are slow, against five in a thousand
    interval: 1m
    input_series:
      - series: 'clustermend_event_age_seconds_bucket{job="sick", instance="a", le="10.0"}'
        values: 0+95x20
      - series: 'clustermend_event_age_seconds_bucket{job="sick", instance="a", le="30.0"}'
        values: 0+100x20
      - series: 'clustermend_event_age_seconds_bucket{job="sick", instance="a", le="+Inf"}'
        values: 0+100x20
      - series: 'clustermend_event_age_seconds_bucket{job="well", instance="a", le="10.0"}'
        values: 0+995x20
      - series: 'clustermend_event_age_seconds_bucket{job="well", instance="a", le="30.0"}'
        values: 0+1000x20
      - series: 'clustermend_event_age_seconds_bucket{job="well", instance="a", le="+Inf"}'
        values: 0+1000x20
    promql_expr_test:
      - expr: count by (job, type, reason) (ALERTS{alertname="ClustermendSlowEvents", alertstate="firing"})
        eval_time: 9m
        exp_samples: []
      - expr: count by (job, type, reason) (ALERTS{alertname="ClustermendSlowEvents", alertstate="firing"})
        eval_time: 12m
        exp_samples: [{labels: '{job="sick"}', value: 1}]

  - name: slow splits show beside many fast merges
    interval: 1m
    input_series:
      - series: 'clustermend_edit_duration_seconds_bucket{job="sick", instance="a", le="1.0", type="split"}'
        values: 0+5x20
      - series: 'clustermend_edit_duration_seconds_bucket{job="sick", instance="a", le="5.0", type="split"}'
        values: 0+10x20
      - series: 'clustermend_edit_duration_seconds_bucket{job="sick", instance="a", le="+Inf", type="split"}'
        values: 0+10x20
      - series: 'clustermend_edit_duration_seconds_bucket{job="sick", instance="a", le="1.0", type="merge"}'
        values: 0+9000x20
      - series: 'clustermend_edit_duration_seconds_bucket{job="sick", instance="a", le="5.0", type="merge"}'
        values: 0+9000x20
      - series: 'clustermend_edit_duration_seconds_bucket{job="sick", instance="a", le="+Inf", type="merge"}'
        values: 0+9000x20
    promql_expr_test:
      - expr: count by (job, type, reason) (ALERTS{alertname="ClustermendSlowEdits", alertstate="firing"})
        eval_time: 9m
        exp_samples: []
      - expr: count by (job, type, reason) (ALERTS{alertname="ClustermendSlowEdits", alertstate="firing"})
        eval_time: 12m
        exp_samples: [{labels: '{job="sick", type="split"}', value: 1}]

  - name: a lasting outage, against a failover and unreadable records
    interval: 1m
    input_series:
      - series: 'clustermend_errors_total{job="sick", instance="a", reason="redis"}'
        values: 0+6x20
      - series: 'clustermend_errors_total{job="well", instance="a", reason="redis"}'
        values: 0 4x19
      - series: 'clustermend_errors_total{job="well", instance="a", reason="unreadable"}'
        values: 0+6x20
    promql_expr_test:
      - expr: count by (job, type, reason) (ALERTS{alertname="ClustermendServerErrors", alertstate="firing"})
        eval_time: 9m
        exp_samples: []
      - expr: count by (job, type, reason) (ALERTS{alertname="ClustermendServerErrors", alertstate="firing"})
        eval_time: 12m
        exp_samples: [{labels: '{job="sick", reason="redis"}', value: 1}]

  - name: one bug is enough, and the alert ends by itself
    interval: 1m
    input_series:
      - series: 'clustermend_errors_total{job="sick", instance="a", reason="internal"}'
        values: 0 0 0 1x30
      - series: 'clustermend_errors_total{job="well", instance="a", reason="kafka"}'
        values: 0+1x33
    promql_expr_test:
      - expr: count by (job, type, reason) (ALERTS{alertname="ClustermendInternalErrors", alertstate="firing"})
        eval_time: 2m
        exp_samples: []
      - expr: count by (job, type, reason) (ALERTS{alertname="ClustermendInternalErrors", alertstate="firing"})
        eval_time: 4m
        exp_samples: [{labels: '{job="sick"}', value: 1}]
      - expr: count by (job, type, reason) (ALERTS{alertname="ClustermendInternalErrors", alertstate="firing"})
        eval_time: 20m
        exp_samples: []

  - name: one dead letter is enough, and a restart is none
    interval: 1m
    input_series:
      - series: 'clustermend_dead_letters_total{job="sick", instance="a"}'
        values: 0 0 0 1x30
      - series: 'clustermend_dead_letters_total{job="well", instance="a"}'
        values: 7 7 0x30
    promql_expr_test:
      - expr: count by (job, type, reason) (ALERTS{alertname="ClustermendDeadLetters", alertstate="firing"})
        eval_time: 2m
        exp_samples: []
      - expr: count by (job, type, reason) (ALERTS{alertname="ClustermendDeadLetters", alertstate="firing"})
        eval_time: 4m
        exp_samples: [{labels: '{job="sick"}', value: 1}]
      - expr: count by (job, type, reason) (ALERTS{alertname="ClustermendDeadLetters", alertstate="firing"})
        eval_time: 20m
        exp_samples: []

  - name: the oldest record grows older, against a busy outbox that moves
    interval: 1m
    input_series:
      - series: 'clustermend_outbox_age_seconds{job="sick", instance="a"}'
        values: 0+60x10
      - series: 'clustermend_outbox_age_seconds{job="well", instance="a"}'
        values: 40x10
      - series: 'clustermend_outbox_age_seconds{job="well", instance="b"}'
        values: 40x10
    promql_expr_test:
      - expr: count by (job, type, reason) (ALERTS{alertname="ClustermendOutboxStuck", alertstate="firing"})
        eval_time: 4m
        exp_samples: []
      - expr: count by (job, type, reason) (ALERTS{alertname="ClustermendOutboxStuck", alertstate="firing"})
        eval_time: 6m
        exp_samples: [{labels: '{job="sick"}', value: 1}]

  - name: workers report the same share, which is not added up
    interval: 1m
    input_series:
      - series: 'clustermend_tree_unknown_ratio{job="sick", instance="a"}'
        values: 0.2x70
      - series: 'clustermend_tree_unknown_ratio{job="well", instance="a"}'
        values: 0.08x70
      - series: 'clustermend_tree_unknown_ratio{job="well", instance="b"}'
        values: 0.08x70
    promql_expr_test:
      - expr: count by (job, type, reason) (ALERTS{alertname="ClustermendTreeStale", alertstate="firing"})
        eval_time: 59m
        exp_samples: []
      - expr: count by (job, type, reason) (ALERTS{alertname="ClustermendTreeStale", alertstate="firing"})
        eval_time: 61m
        exp_samples: [{labels: '{job="sick"}', value: 1}]

  - name: half of the splits are rejoined, against a small share and a small number
    interval: 1m
    input_series:
      - series: 'clustermend_reversals_total{job="sick", instance="a"}'
        values: 0+2x70
      - series: 'clustermend_events_total{job="sick", instance="a", type="split", status="applied"}'
        values: 0+4x70
      - series: 'clustermend_reversals_total{job="busy", instance="a"}'
        values: 0+2x70
      - series: 'clustermend_events_total{job="busy", instance="a", type="split", status="applied"}'
        values: 0+100x70
      - series: 'clustermend_reversals_total{job="quiet", instance="a"}'
        values: 0 3x69
      - series: 'clustermend_events_total{job="quiet", instance="a", type="split", status="applied"}'
        values: 0 3x69
    promql_expr_test:
      - expr: count by (job, type, reason) (ALERTS{alertname="ClustermendSplitsRejoined", alertstate="firing"})
        eval_time: 20m
        exp_samples: []
      - expr: count by (job, type, reason) (ALERTS{alertname="ClustermendSplitsRejoined", alertstate="firing"})
        eval_time: 60m
        exp_samples: [{labels: '{job="sick"}', value: 1}]

  - name: a halt that a worker ends by itself raises nothing
    interval: 1m
    input_series:
      - series: 'clustermend_halted{job="sick", instance="a"}'
        values: 1x5
      - series: 'clustermend_halted{job="well", instance="a"}'
        values: 0 1 0x4
    promql_expr_test:
      - expr: count by (job, type, reason) (ALERTS{alertname="ClustermendHalted", alertstate="firing"})
        eval_time: 1m
        exp_samples: []
      - expr: count by (job, type, reason) (ALERTS{alertname="ClustermendHalted", alertstate="firing"})
        eval_time: 3m
        exp_samples: [{labels: '{job="sick"}', value: 1}]

  - name: a long edit is no stall
    interval: 1m
    input_series:
      - series: 'clustermend_stalled_seconds{job="sick", instance="a"}'
        values: 0+60x6
      - series: 'clustermend_stalled_seconds{job="well", instance="a"}'
        values: 0 60 100 0x4
    promql_expr_test:
      - expr: count by (job, type, reason) (ALERTS{alertname="ClustermendStalled", alertstate="firing"})
        eval_time: 3m
        exp_samples: []
      - expr: count by (job, type, reason) (ALERTS{alertname="ClustermendStalled", alertstate="firing"})
        eval_time: 5m
        exp_samples: [{labels: '{job="sick"}', value: 1}]

  - name: lost records count for an hour, also if the first scrape has them
    interval: 1m
    input_series:
      - series: 'clustermend_feedback_lost_total{job="sick", instance="a"}'
        values: 0 0 0 5x70
      - series: 'clustermend_feedback_lost_total{job="new", instance="a"}'
        values: _ _ _ 5x70
      - series: 'clustermend_feedback_lost_total{job="well", instance="a"}'
        values: 0x70
    promql_expr_test:
      - expr: count by (job, type, reason) (ALERTS{alertname="ClustermendFeedbackLost", alertstate="firing"})
        eval_time: 2m
        exp_samples: []
      - expr: count by (job, type, reason) (ALERTS{alertname="ClustermendFeedbackLost", alertstate="firing"})
        eval_time: 4m
        exp_samples: [{labels: '{job="sick"}', value: 1}, {labels: '{job="new"}', value: 1}]
      - expr: count by (job, type, reason) (ALERTS{alertname="ClustermendFeedbackLost", alertstate="firing"})
        eval_time: 68m
        exp_samples: []

  - name: restored edits count for an hour, also if the first scrape has them
    interval: 1m
    input_series:
      - series: 'clustermend_restored_edits_total{job="sick", instance="a"}'
        values: 0 0 0 5x70
      - series: 'clustermend_restored_edits_total{job="new", instance="a"}'
        values: _ _ _ 5x70
      - series: 'clustermend_restored_edits_total{job="well", instance="a"}'
        values: 0x70
    promql_expr_test:
      - expr: count by (job, type, reason) (ALERTS{alertname="ClustermendEditsRestored", alertstate="firing"})
        eval_time: 2m
        exp_samples: []
      - expr: count by (job, type, reason) (ALERTS{alertname="ClustermendEditsRestored", alertstate="firing"})
        eval_time: 4m
        exp_samples: [{labels: '{job="sick"}', value: 1}, {labels: '{job="new"}', value: 1}]
      - expr: count by (job, type, reason) (ALERTS{alertname="ClustermendEditsRestored", alertstate="firing"})
        eval_time: 68m
        exp_samples: []

  - name: a change of mind now and then is no dispute
    interval: 1m
    input_series:
      - series: 'clustermend_flips_total{job="sick", instance="a"}'
        values: 0+1x10
      - series: 'clustermend_flips_total{job="well", instance="a"}'
        values: 0 1 1 2x8
    promql_expr_test:
      - expr: count by (job, type, reason) (ALERTS{alertname="ClustermendDisputes", alertstate="firing"})
        eval_time: 3m
        exp_samples: []
      - expr: count by (job, type, reason) (ALERTS{alertname="ClustermendDisputes", alertstate="firing"})
        eval_time: 9m
        exp_samples: [{labels: '{job="sick"}', value: 1}]

  - name: a few failed requests are no outage
    interval: 1m
    input_series:
      - series: 'clustermend_api_requests_total{job="sick", route="/api/v1/events", code="200"}'
        values: 0+50x15
      - series: 'clustermend_api_requests_total{job="sick", route="/api/v1/events", code="503"}'
        values: 0+10x15
      - series: 'clustermend_api_requests_total{job="well", route="/api/v1/events", code="200"}'
        values: 0+50x15
      - series: 'clustermend_api_requests_total{job="well", route="/api/v1/events", code="503"}'
        values: 0+1x15
    promql_expr_test:
      - expr: count by (job, type, reason) (ALERTS{alertname="ClustermendApiErrors", alertstate="firing"})
        eval_time: 9m
        exp_samples: []
      - expr: count by (job, type, reason) (ALERTS{alertname="ClustermendApiErrors", alertstate="firing"})
        eval_time: 13m
        exp_samples: [{labels: '{job="sick"}', value: 1}]

  - name: a report may wait for a week
    interval: 1m
    input_series:
      - series: 'clustermend_queue_age_seconds{job="sick"}'
        values: 604700+60x5
      - series: 'clustermend_queue_age_seconds{job="well"}'
        values: 0+60x5
    promql_expr_test:
      - expr: count by (job, type, reason) (ALERTS{alertname="ClustermendReportsWait", alertstate="firing"})
        eval_time: 1m
        exp_samples: []
      - expr: count by (job, type, reason) (ALERTS{alertname="ClustermendReportsWait", alertstate="firing"})
        eval_time: 3m
        exp_samples: [{labels: '{job="sick"}', value: 1}]
