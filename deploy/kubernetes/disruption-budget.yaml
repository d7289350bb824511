apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: starris
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app.kubernetes.io/name: starris}
