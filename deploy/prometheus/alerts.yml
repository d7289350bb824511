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
          sum(increase(grpc_server_handled_total{grpc_service="starris.v1.SolverService", grpc_code="Internal"}[10m])) > 0
          or sum(increase(starris_frames_total{result="failed"}[10m])) > 0
        labels: {severity: critical}
        annotations: {summary: A solve failed inside starris.}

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
