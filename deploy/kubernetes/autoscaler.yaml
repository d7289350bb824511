apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  name: starris
spec:
  scaleTargetRef: {apiVersion: apps/v1, kind: Deployment, name: starris}
  minReplicas: 2
  maxReplicas: 10
  metrics:
    # Small solves share one GIL, so a pod is full at about one of its two cores.
    - type: Resource
      resource:
        name: cpu
        target: {type: Utilization, averageUtilization: 35}
