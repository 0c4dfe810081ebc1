# Adds `stream-igmm console`. It needs an image with the postgres extra, and a Secret named
# stream-igmm-console with its settings: the store's URL and the login. See docs/running.md.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component

resources:
  - console.yaml
