apiVersion: apps/v1
kind: Deployment
metadata:
  name: gridseam-coordinator
spec:
  replicas: 2
  selector:
    matchLabels: {app.kubernetes.io/name: gridseam-coordinator}
  template:
    metadata:
      labels: {app.kubernetes.io/name: gridseam-coordinator}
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
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app.kubernetes.io/name: gridseam-coordinator}
      containers:
        - name: coordinator
          image: gridseam
          # Not `command`, which would skip the entrypoint that puts the compiled kernels in place.
          args: [gridseam, coordinator, serve]
          env:
            - {name: GRIDSEAM_HOST, value: 0.0.0.0}
            - {name: GRIDSEAM_PORT, value: "8600"}
            - {name: GRIDSEAM_DATABASE_FILE, value: /run/gridseam/database}
            - {name: GRIDSEAM_ADMIN_TOKEN_FILE, value: /run/gridseam/admin-token}
            - {name: GRIDSEAM_TLS_CERT, value: /run/tls/tls.crt}
            - {name: GRIDSEAM_TLS_KEY, value: /run/tls/tls.key}
          ports:
            - {name: https, containerPort: 8600}
          # With GRIDSEAM_TLS_CLIENT_CA, use tcpSocket probes: the kubelet has no client certificate.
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
            requests: {cpu: "1", memory: 1Gi}
            limits: {memory: 2Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: secrets, mountPath: /run/gridseam, readOnly: true}
            - {name: tls, mountPath: /run/tls, readOnly: true}
            - {name: scratch, mountPath: /tmp}
      volumes:
        - {name: secrets, secret: {secretName: gridseam-coordinator}}
        - {name: tls, secret: {secretName: gridseam-coordinator-tls}}
        - {name: scratch, emptyDir: {}}
---
apiVersion: v1
kind: Service
metadata:
  name: gridseam-coordinator
spec:
  selector: {app.kubernetes.io/name: gridseam-coordinator}
  ports:
    - {name: https, port: 8600, targetPort: https}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: gridseam-coordinator
spec:
  minAvailable: 1
  selector:
    matchLabels: {app.kubernetes.io/name: gridseam-coordinator}
