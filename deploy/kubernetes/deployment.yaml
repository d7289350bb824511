apiVersion: apps/v1
kind: Deployment
metadata:
  name: starris
spec:
  selector:
    matchLabels: {app.kubernetes.io/name: starris}
  strategy:
    rollingUpdate: {maxUnavailable: 0}
  template:
    metadata:
      labels: {app.kubernetes.io/name: starris}
      annotations: {prometheus.io/scrape: "true", prometheus.io/port: "9464"}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false  # they would define STARRIS_* variables of their own
      terminationGracePeriodSeconds: 550  # full queues, each solve at the ceiling
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: starris
          image: starris
          args: [serve]
          env:
            # A container sees all of its node's cores, whatever it has requested.
            - {name: STARRIS_WORKERS, value: "2"}
            - {name: STARRIS_LONG_WORKERS, value: "1"}
            - {name: STARRIS_MAX_REQUEST_MIB, value: "16"}
            # Each loop takes about 130 MiB of this memory. A spare process takes 100 MiB beside it.
            - {name: STARRIS_MEMORY_MIB, value: "1536"}
            - {name: STARRIS_MAX_LOOPS, value: "6"}
            - {name: STARRIS_SPARE_LOOPS, value: "2"}  # for the loops of a replica that is lost
            - {name: STARRIS_HTTP_LISTEN, value: "0.0.0.0:8080"}
            - {name: STARRIS_DRAIN_SECONDS, value: "5"}
            # The kubelet's gRPC probes cannot speak TLS.
            - {name: STARRIS_HEALTH_LISTEN, value: "0.0.0.0:50052"}
            - {name: STARRIS_TLS_CERT, value: /etc/starris/tls/tls.crt}
            - {name: STARRIS_TLS_KEY, value: /etc/starris/tls/tls.key}
            - {name: STARRIS_TOKEN_FILE, value: /etc/starris/tokens/tokens}
          ports:
            - {name: grpc, containerPort: 50051}
            - {name: http, containerPort: 8080}
            - {name: health, containerPort: 50052}
            - {name: metrics, containerPort: 9464}
          startupProbe:
            grpc: {port: 50052}
            periodSeconds: 3
            failureThreshold: 60
          readinessProbe:
            grpc: {port: 50052}
            periodSeconds: 2
            timeoutSeconds: 2
          livenessProbe:
            grpc: {port: 50052}
            periodSeconds: 10
            timeoutSeconds: 5
          resources:
            # No CPU limit: throttling would stall a solve for longer than it takes.
            requests: {cpu: "2", memory: 1536Mi}
            limits: {memory: 5632Mi}  # covers the worst case in docs/operations.md, under "Load"
          securityContext:
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: kernels, mountPath: /var/cache/starris}
            - {name: tls, mountPath: /etc/starris/tls, readOnly: true}
            - {name: tokens, mountPath: /etc/starris/tokens, readOnly: true}
      volumes:
        - {name: kernels, emptyDir: {}}
        - {name: tls, secret: {secretName: starris-tls}}
        - {name: tokens, secret: {secretName: starris-tokens}}
