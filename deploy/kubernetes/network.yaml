# Whoever reaches Dask can run code. Its pods hear only from each other, the service and the operator.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: molrec-dask
spec:
  podSelector:
    matchLabels: {dask.org/cluster-name: molrec}
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels: {dask.org/cluster-name: molrec}
        - podSelector:
            matchLabels: {app: molrec}
    - from:
        - namespaceSelector:
            matchLabels: {kubernetes.io/metadata.name: dask-operator}
      ports: [{port: 8787}]
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: molrec-service
spec:
  podSelector:
    matchLabels: {app: molrec}
  policyTypes: [Ingress]
  ingress:
    - ports: [{port: 8750}]
