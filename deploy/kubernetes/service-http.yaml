# A loop lives on one replica, so each HTTP caller is kept on the same one, by its address.
# The server's certificate must hold this Service's name too.
apiVersion: v1
kind: Service
metadata:
  name: starris-http
spec:
  selector: {app.kubernetes.io/name: starris}
  sessionAffinity: ClientIP
  ports:
    - {name: https, port: 8080, targetPort: http, appProtocol: https}
