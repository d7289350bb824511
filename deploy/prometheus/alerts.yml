# docs/operations.md says what to do about each.
groups:
  - name: starris
    rules:
      - alert: StarrisDown
        expr: absent(starris_ready == 1)
        for: 3m
        labels: {severity: critical}
        annotations: {summary: No starris replica is serving.}

      - alert: StarrisInternalErrors
        expr: >
          sum(increase(grpc_server_handled_total{grpc_service=~"starris.v1.+", grpc_code="Internal"}[10m])) > 0
          or sum(increase(starris_frames_total{result="failed"}[10m])) > 0
        labels: {severity: critical}
        annotations: {summary: A call failed inside starris.}

      - alert: StarrisRefusingRequests
        expr: sum by (resource) (rate(starris_refusals_total[5m])) > 0.1
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "starris is refusing requests for lack of {{ $labels.resource }}."}

      - alert: StarrisQueueing
        expr: histogram_quantile(0.9, sum by (le) (rate(starris_queue_seconds_bucket{lane="short"}[5m]))) > 0.004
        for: 5m
        labels: {severity: warning}
        annotations: {summary: Short solves wait longer than they take.}

      - alert: StarrisSolvesCutShort
        expr: >
          sum(rate(starris_solves_total{termination=~"limit|subsolver_failed"}[10m]))
          / sum(rate(starris_solves_total[10m])) > 0.2
        for: 10m
        labels: {severity: info}
        annotations: {summary: Over a fifth of solves stop before they converge.}

      - alert: StarrisMinimumRatesUnmet
        expr: >
          sum(rate(starris_solves_total{termination="min_rates_not_met"}[10m]))
          / sum(rate(starris_solves_total[10m])) > 0.05
        for: 10m
        labels: {severity: warning}
        annotations: {summary: Over 5% of solves miss their minimum rates.}

  - name: starris-loops
    rules:
      # A loop without a period steps when it likes. It has no series of its period, and so never stalls.
      - alert: StarrisLoopStalled
        expr: starris_loop_step_age_seconds > 10 + 3 * starris_loop_period_seconds
        for: 30s
        labels: {severity: warning}
        annotations: {summary: "Loop {{ $labels.loop }} has stopped stepping."}

      # The share is over all of a loop's links. The warnings catch one user among many.
      - alert: StarrisLoopLosingPilots
        expr: >
          max without (cause) (avg_over_time(starris_loop_warning{cause=~"no_pilots|weak_pilots"}[1m])) > 0.5
          or rate(starris_loop_lost_pilots_total[1m]) / rate(starris_loop_pilots_total[1m]) > 0.3
        for: 1m
        labels: {severity: warning}
        annotations: {summary: "The pilots of loop {{ $labels.loop }} are lost, or no stronger than the noise."}

      # Without pilots the next two figures mean nothing, so those alerts give way to the one above.
      - alert: StarrisPanelHasNoEffect
        expr: >
          (
            max without (cause) (avg_over_time(starris_loop_warning{cause="panel_not_responding"}[1m])) > 0.5
            or avg_over_time(starris_loop_surface_gain_ratio[1m]) < 1.1
          )
          unless on (instance, loop) ALERTS{alertname="StarrisLoopLosingPilots"}
        for: 2m
        labels: {severity: warning}
        annotations: {summary: "The panel of loop {{ $labels.loop }} makes no difference to its pilots."}

      # Junk pilots can imply the promised rate by their power alone. The loop warns of them as a poor fit.
      - alert: StarrisPromiseBroken
        expr: >
          (
            max without (direction, user) (
              avg_over_time(starris_loop_implied_rate[1m]) < 0.75 * avg_over_time(starris_loop_promised_rate[1m]) - 0.25
            )
            or avg_over_time(starris_loop_prediction_error_ratio[1m]) > 0.2
            or max without (cause) (avg_over_time(starris_loop_warning{cause="poor_fit"}[1m])) > 0.5
          )
          unless on (instance, loop) ALERTS{alertname="StarrisLoopLosingPilots"}
        for: 2m
        labels: {severity: warning}
        annotations: {summary: "The readings of loop {{ $labels.loop }} do not bear out its promised rates."}
