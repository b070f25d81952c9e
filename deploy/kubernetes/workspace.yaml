apiVersion: v1
kind: Namespace
metadata:
  name: molrec
  labels:
    pod-security.kubernetes.io/enforce: restricted
---
# Every pod mounts it. For S3, see docs/deploying.md.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: molrec-workspace
spec:
  accessModes: [ReadWriteMany]
  resources:
    requests: {storage: 500Gi}
