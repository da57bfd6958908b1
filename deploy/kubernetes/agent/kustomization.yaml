# One outbound-only agent. docs/separate-hosts.md lists the two secrets to make first.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [agent.yaml]
images:
  - {name: gridseam, newName: registry.example/gridseam, newTag: "0.3.0"}
# A secret, because the model is private. Add the case and its tables to `files`; past 1 MiB, use a volume.
secretGenerator:
  - name: gridseam-agent-files
    files: [agent.toml]
    # The agent reads changed files by itself, so a change need not replace the pod.
    options: {disableNameSuffixHash: true}
