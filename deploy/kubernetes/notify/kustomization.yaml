# Adds `stream-igmm notify`. It needs an image with the notify extra, and a Secret named
# stream-igmm-notify whose key urls.txt has an Apprise URL on each line.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component

resources:
  - notify.yaml
