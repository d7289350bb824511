# promtool test rules alerts_test.yml. All is well for 30 minutes, and then everything goes wrong.
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - interval: 1m
    input_series:
      - {series: starris_ready, values: 1x30 0x30}
      - series: grpc_server_handled_total{grpc_service="starris.v1.SolverService", grpc_code="Internal"}
        values: 0x30 1+1x30
      - {series: 'starris_refusals_total{resource="short_queue"}', values: 0x30 60+60x30}
      - {series: 'starris_queue_seconds_bucket{lane="short", le="0.001"}', values: 0+100x30 3000x30}
      - {series: 'starris_queue_seconds_bucket{lane="short", le="0.064"}', values: 0+100x60}
      - {series: 'starris_queue_seconds_bucket{lane="short", le="+Inf"}', values: 0+100x60}
      - {series: 'starris_solves_total{termination="converged"}', values: 0+100x60}
      - {series: 'starris_solves_total{termination="limit"}', values: 0x30 100+100x30}
      - {series: 'starris_solves_total{termination="min_rates_not_met"}', values: 0x30 50+50x30}

    promql_expr_test:
      - {expr: ALERTS, eval_time: 29m, exp_samples: []}

    alert_rule_test:
      - alertname: StarrisDown
        eval_time: 58m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: {summary: No starris replica is serving.}
      - alertname: StarrisInternalErrors
        eval_time: 58m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: {summary: A solve failed inside starris.}
      - alertname: StarrisRefusingRequests
        eval_time: 58m
        exp_alerts:
          - exp_labels: {severity: warning, resource: short_queue}
            exp_annotations: {summary: starris is refusing requests for lack of short_queue.}
      - alertname: StarrisQueueing
        eval_time: 58m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: Short solves wait longer than they take.}
      - alertname: StarrisSolvesCutShort
        eval_time: 58m
        exp_alerts:
          - exp_labels: {severity: info}
            exp_annotations: {summary: Over a fifth of solves stop before they converge.}
      - alertname: StarrisMinimumRatesUnmet
        eval_time: 58m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: Over 5% of solves miss their minimum rates.}
