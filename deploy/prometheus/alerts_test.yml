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
            exp_annotations: {summary: A call failed inside starris.}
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

  # Five good minutes, and five bad ones. Each loop is named for its fault, or for what only looks like one.
  - interval: 15s
    input_series:
      - {series: starris_ready, values: 1x40}
      - series: grpc_server_handled_total{grpc_service="starris.v1.LoopService", grpc_code="Internal"}
        values: 0x20 1x20
      - {series: 'starris_loop_step_age_seconds{loop="stalled"}', values: 0x20 15+15x20}
      - {series: 'starris_loop_period_seconds{loop="stalled"}', values: 0.01x40}
      - {series: 'starris_loop_step_age_seconds{loop="slow"}', values: 0+15x9 0+15x9 0+15x9 0+15x10}
      - {series: 'starris_loop_period_seconds{loop="slow"}', values: 150x40}
      - {series: 'starris_loop_step_age_seconds{loop="still"}', values: 0+15x40}

      - {series: 'starris_loop_pilots_total{loop="lossy"}', values: 0+100x40}
      - {series: 'starris_loop_lost_pilots_total{loop="lossy"}', values: 0+10x20 250+50x20}
      - {series: 'starris_loop_warning{loop="blocked", cause="weak_pilots"}', values: 0x20 1x20}
      - {series: 'starris_loop_surface_gain_ratio{loop="blocked"}', values: 8x20 1x20}
      - {series: 'starris_loop_prediction_error_ratio{loop="blocked"}', values: 0x20 0.5x20}
      - {series: 'starris_loop_warning{loop="passer-by", cause="no_pilots"}', values: 0x20 1x2 0x18}

      - {series: 'starris_loop_warning{loop="frozen", cause="panel_not_responding"}', values: 0x20 1x20}
      - {series: 'starris_loop_surface_gain_ratio{loop="frozen"}', values: 8x20 1x20}
      - {series: 'starris_loop_surface_gain_ratio{loop="outshone"}', values: 8x20 1.05x20}

      - {series: 'starris_loop_prediction_error_ratio{loop="junk"}', values: 0.05x20 0.5x20}
      - {series: 'starris_loop_promised_rate{loop="boastful", direction="downlink", user="0"}', values: 8x40}
      - {series: 'starris_loop_implied_rate{loop="boastful", direction="downlink", user="0"}', values: 7.5x20 4x20}
      - {series: 'starris_loop_promised_rate{loop="boastful", direction="downlink", user="1"}', values: 8x40}
      - {series: 'starris_loop_implied_rate{loop="boastful", direction="downlink", user="1"}', values: 7.5x20 4x20}
      - {series: 'starris_loop_promised_rate{loop="faint", direction="downlink", user="0"}', values: 0.2x40}
      - {series: 'starris_loop_implied_rate{loop="faint", direction="downlink", user="0"}', values: 0.1x40}

    promql_expr_test:
      - {expr: ALERTS, eval_time: 5m, exp_samples: []}
      - {expr: 'max_over_time(ALERTS{loop=~"slow|still|passer-by|faint", alertstate="firing"}[10m])', eval_time: 10m, exp_samples: []}

    alert_rule_test:
      - alertname: StarrisInternalErrors
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: {summary: A call failed inside starris.}
      - alertname: StarrisLoopStalled
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: warning, loop: stalled}
            exp_annotations: {summary: "Loop stalled has stopped stepping."}
      - alertname: StarrisLoopLosingPilots
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: warning, loop: lossy}
            exp_annotations: {summary: "The pilots of loop lossy are lost, or no stronger than the noise."}
          - exp_labels: {severity: warning, loop: blocked}
            exp_annotations: {summary: "The pilots of loop blocked are lost, or no stronger than the noise."}
      - alertname: StarrisPanelHasNoEffect
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: warning, loop: frozen}
            exp_annotations: {summary: "The panel of loop frozen makes no difference to its pilots."}
          - exp_labels: {severity: warning, loop: outshone}
            exp_annotations: {summary: "The panel of loop outshone makes no difference to its pilots."}
      - alertname: StarrisPromiseBroken
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: warning, loop: junk}
            exp_annotations: {summary: "The readings of loop junk do not bear out its promised rates."}
          - exp_labels: {severity: warning, loop: boastful}
            exp_annotations: {summary: "The readings of loop boastful do not bear out its promised rates."}
