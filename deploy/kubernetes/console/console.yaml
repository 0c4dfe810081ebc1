apiVersion: apps/v1
kind: Deployment
metadata:
  name: stream-igmm-console
  labels: &labels
    app.kubernetes.io/name: stream-igmm
    app.kubernetes.io/component: console
spec:
  # A store has one writer, and a login is known only to the process that made it.
  replicas: 1
  strategy: { type: Recreate }
  selector:
    matchLabels: *labels
  template:
    metadata:
      labels: *labels
    spec:
      enableServiceLinks: false
      automountServiceAccountToken: false
      serviceAccountName: stream-igmm
      terminationGracePeriodSeconds: 15
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        seccompProfile: { type: RuntimeDefault }
      containers:
        - name: console
          image: stream-igmm
          args: [console]
          env:
            - { name: STREAM_IGMM_HOST, value: 0.0.0.0 }
          envFrom:
            - configMapRef: { name: stream-igmm }
            - secretRef: { name: stream-igmm-console }
          ports:
            - { name: http, containerPort: 8464 }
          startupProbe:
            httpGet: { path: /healthz, port: http }
            periodSeconds: 2
            failureThreshold: 60
          livenessProbe:
            httpGet: { path: /healthz, port: http }
            periodSeconds: 15
            timeoutSeconds: 5
          readinessProbe:
            httpGet: { path: /readyz, port: http }
            periodSeconds: 5
            timeoutSeconds: 5
          resources:
            requests: { cpu: 250m, memory: 2Gi }
            limits: { cpu: "2", memory: 2Gi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: kafka, mountPath: /etc/stream-igmm/kafka, readOnly: true }
            - { name: tmp, mountPath: /tmp }
      volumes:
        - name: kafka
          secret: { secretName: stream-igmm-kafka }
        - name: tmp
          emptyDir: { sizeLimit: 64Mi }
---
apiVersion: v1
kind: Service
metadata:
  name: stream-igmm-console
  labels: &labels
    app.kubernetes.io/name: stream-igmm
    app.kubernetes.io/component: console
spec:
  selector: *labels
  ports:
    - { name: http, port: 8464, targetPort: http }
