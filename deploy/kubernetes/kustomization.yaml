# The service. Make an overlay that names your image and your Kafka: see docs/running.md.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization

resources:
  - serve.yaml

configMapGenerator:
  - name: stream-igmm
    literals:
      - STREAM_IGMM_BOOTSTRAP_SERVERS=kafka:9092
      - STREAM_IGMM_KAFKA_CONFIG=/etc/stream-igmm/kafka/kafka.properties

secretGenerator:
  - name: stream-igmm-kafka
    files:
      - kafka.properties
