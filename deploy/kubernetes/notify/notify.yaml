apiVersion: apps/v1
kind: Deployment
metadata:
  name: stream-igmm-notify
  labels: &labels
    app.kubernetes.io/name: stream-igmm
    app.kubernetes.io/component: notify
spec:
  # Alerts wait in Kafka while it restarts. With more copies, a burst would be several messages.
  replicas: 1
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
        - name: notify
          image: stream-igmm
          args: [notify, --url-file, /etc/stream-igmm/notify/urls.txt]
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
          resources:
            requests: { cpu: 50m, memory: 512Mi }
            limits: { cpu: "1", memory: 512Mi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: kafka, mountPath: /etc/stream-igmm/kafka, readOnly: true }
            - { name: urls, mountPath: /etc/stream-igmm/notify, readOnly: true }
            - { name: tmp, mountPath: /tmp }
      volumes:
        - name: kafka
          secret: { secretName: stream-igmm-kafka }
        - name: urls
          secret: { secretName: stream-igmm-notify }
        - name: tmp
          emptyDir: { sizeLimit: 64Mi }
---
apiVersion: v1
kind: Service
metadata:
  name: stream-igmm-notify
  labels: &labels
    app.kubernetes.io/name: stream-igmm
    app.kubernetes.io/component: notify
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: *labels
  ports:
    - { name: metrics, port: 9464, targetPort: metrics }
