# Two coordinator replicas on your PostgreSQL. docs/separate-hosts.md lists the two secrets to make first.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [coordinator.yaml]
images:
  - {name: gridseam, newName: registry.example/gridseam, newTag: "0.3.0"}
