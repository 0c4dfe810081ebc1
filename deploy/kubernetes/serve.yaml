apiVersion: apps/v1
kind: Deployment
metadata:
  name: stream-igmm
  labels: &labels
    app.kubernetes.io/name: stream-igmm
    app.kubernetes.io/component: serve
spec:
  # A copy that gets no partition stands by to take over.
  replicas: 2
  selector:
    matchLabels: *labels
  strategy:
    rollingUpdate: { maxUnavailable: 0, maxSurge: 1 }
  template:
    metadata:
      labels: *labels
    spec:
      # Otherwise a Service named stream-igmm-metrics would set STREAM_IGMM_METRICS_PORT=tcp://...
      enableServiceLinks: false
      automountServiceAccountToken: false
      serviceAccountName: stream-igmm
      terminationGracePeriodSeconds: 15
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        seccompProfile: { type: RuntimeDefault }
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: *labels
      containers:
        - name: serve
          image: stream-igmm
          args: [serve]
          envFrom:
            - configMapRef: { name: stream-igmm }
          ports:
            - { name: metrics, containerPort: 9464 }
          startupProbe:
            httpGet: { path: /healthz, port: metrics }
            periodSeconds: 2
            failureThreshold: 60
          livenessProbe:
            httpGet: { path: /healthz, port: metrics }
            periodSeconds: 15
            timeoutSeconds: 5
          readinessProbe:
            httpGet: { path: /readyz, port: metrics }
            periodSeconds: 5
            timeoutSeconds: 5
          # Enough for 100 fleets under a backlog: see docs/running.md#sizing.
          resources:
            requests: { cpu: 500m, memory: 3Gi }
            limits: { cpu: "2", memory: 3Gi }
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
# It has no rights in the cluster. It is what a cloud identity, such as an IAM role, is bound to.
apiVersion: v1
kind: ServiceAccount
metadata:
  name: stream-igmm
---
# Only Prometheus uses this. The rules expect the job name stream-igmm, which the Prometheus
# Operator takes from the Service's name.
apiVersion: v1
kind: Service
metadata:
  name: stream-igmm
  labels: &labels
    app.kubernetes.io/name: stream-igmm
    app.kubernetes.io/component: serve
spec:
  clusterIP: None
  # A copy that isn't ready must still be scraped, or no rule could say so.
  publishNotReadyAddresses: true
  selector: *labels
  ports:
    - { name: metrics, port: 9464, targetPort: metrics }
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: stream-igmm
spec:
  maxUnavailable: 1
  # While Kafka is away no copy is ready, and that must not stop a node from being drained.
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels:
      app.kubernetes.io/name: stream-igmm
      app.kubernetes.io/component: serve
