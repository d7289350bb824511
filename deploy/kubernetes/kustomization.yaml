# Create the two secrets first; see docs/operations.md. Then: kubectl apply -k deploy/kubernetes
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - deployment.yaml
  - service.yaml
  - service-http.yaml
  - autoscaler.yaml
  - disruption-budget.yaml
images:
  - name: starris  # add newName with your own registry
    newTag: 0.2.0
