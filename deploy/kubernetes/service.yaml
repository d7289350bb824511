# Headless, so that the name resolves to every ready pod and clients balance over them.
apiVersion: v1
kind: Service
metadata:
  name: starris
spec:
  clusterIP: None
  selector: {app.kubernetes.io/name: starris}
  ports:
    - {name: grpc, port: 50051, appProtocol: grpc}
    - {name: metrics, port: 9464}
