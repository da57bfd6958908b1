# Never more than one pod: the store is what makes each setpoint apply once.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: gridseam-agent
spec:
  replicas: 1
  # An agent is unready while its coordinator is away. By default, an update never replaces an unready pod.
  podManagementPolicy: Parallel
  serviceName: gridseam-agent
  selector:
    matchLabels: {app.kubernetes.io/name: gridseam-agent}
  template:
    metadata:
      labels: {app.kubernetes.io/name: gridseam-agent}
    spec:
      automountServiceAccountToken: false
      # Service links would set variables such as GRIDSEAM_PORT.
      enableServiceLinks: false
      terminationGracePeriodSeconds: 30
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: agent
          image: gridseam
          # Not `command`, which would skip the entrypoint that puts the compiled kernels in place.
          args: [gridseam, agent, serve, --config, /etc/gridseam/agent.toml]
          env:
            - {name: GRIDSEAM_AGENT_HOST, value: 0.0.0.0}
            - {name: GRIDSEAM_AGENT_PORT, value: "8601"}
            - {name: GRIDSEAM_AGENT_STATE_DIR, value: /var/lib/gridseam/state}
            - {name: GRIDSEAM_AGENT_TOKEN_FILE, value: /run/gridseam/token}
            - {name: GRIDSEAM_AGENT_OPERATOR_TOKEN_FILE, value: /run/gridseam/operator-token}
            - {name: GRIDSEAM_AGENT_TLS_CERT, value: /run/tls/tls.crt}
            - {name: GRIDSEAM_AGENT_TLS_KEY, value: /run/tls/tls.key}
            - {name: GRIDSEAM_AGENT_WORKERS, value: "2"}
          ports:
            - {name: https, containerPort: 8601}
          startupProbe:
            httpGet: {path: /healthz, port: https, scheme: HTTPS}
            periodSeconds: 2
            failureThreshold: 90
          readinessProbe:
            httpGet: {path: /readyz, port: https, scheme: HTTPS}
            periodSeconds: 5
            timeoutSeconds: 5
          livenessProbe:
            httpGet: {path: /healthz, port: https, scheme: HTTPS}
            timeoutSeconds: 10
            failureThreshold: 6
          resources:
            requests: {cpu: "2", memory: 512Mi}
            limits: {memory: 2Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: files, mountPath: /etc/gridseam, readOnly: true}
            - {name: secrets, mountPath: /run/gridseam, readOnly: true}
            - {name: tls, mountPath: /run/tls, readOnly: true}
            - {name: state, mountPath: /var/lib/gridseam}
            - {name: scratch, mountPath: /tmp}
      volumes:
        - {name: files, secret: {secretName: gridseam-agent-files}}
        - {name: secrets, secret: {secretName: gridseam-agent}}
        - {name: tls, secret: {secretName: gridseam-agent-tls}}
        - {name: scratch, emptyDir: {}}
  volumeClaimTemplates:
    - metadata: {name: state}
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 5Gi}
---
apiVersion: v1
kind: Service
metadata:
  name: gridseam-agent
spec:
  clusterIP: None
  # The operator needs the dispatch most when the coordinator is away and the pod is not ready.
  publishNotReadyAddresses: true
  selector: {app.kubernetes.io/name: gridseam-agent}
  ports:
    - {name: https, port: 8601, targetPort: https}
