# docker compose -f deploy/compose.yaml up --build; then open Grafana at http://127.0.0.1:3000
name: starris

x-starris: &starris
  build: {context: .., dockerfile: deploy/Dockerfile}
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped

services:
  starris:
    <<: *starris
    # No TLS: only the other containers, and this host's loopback, can reach it.
    command: [serve, --insecure]
    environment:
      STARRIS_HTTP_LISTEN: 0.0.0.0:8080
      STARRIS_HTTP_HOSTS: starris  # the name by which other containers call it
      STARRIS_MAX_LOOPS: "4"  # at about 130 MiB each, they leave half of --memory-mib for solves
    ports: ["127.0.0.1:50051:50051", "127.0.0.1:8080:8080"]
    volumes: ["kernels:/var/cache/starris"]
    stop_grace_period: 1030s  # full queues on one core, each solve at the ceiling; idle, it takes seconds
    healthcheck:
      # Not urllib, which would ask any proxy that Docker has put in the environment.
      test: [CMD, python, -c, "import http.client as h; c = h.HTTPConnection('127.0.0.1:9464'); c.request('GET', '/metrics'); assert b'\\nstarris_ready 1' in c.getresponse().read()"]
      interval: 5s
      start_period: 180s

  emulator:
    <<: *starris
    # A user walks past a panel. The dashboard shows this as the loop "emulator".
    command: [emulate, --server, "starris:50051", --name, emulator, --room, --phase-bits, "1",
              --pattern-us, "100", --period-ms, "20", --real-time, --frames, "100000"]
    depends_on:
      starris: {condition: service_healthy}

  prometheus:
    image: prom/prometheus:v3.5.0
    ports: ["127.0.0.1:9090:9090"]
    volumes: ["./prometheus:/etc/prometheus:ro"]

  grafana:
    image: grafana/grafana:12.1.0
    ports: ["127.0.0.1:3000:3000"]
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/starris.json
    volumes:
      - ./grafana/provisioning:/etc/grafana/provisioning:ro
      - ./grafana/dashboards:/etc/grafana/dashboards:ro
    depends_on: [prometheus]

volumes:
  kernels:
