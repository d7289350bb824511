apiVersion: 1
providers:
  - name: starris
    type: file
    options:
      path: /etc/grafana/dashboards
