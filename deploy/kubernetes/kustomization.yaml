# deploy/make-secrets.sh deploy/kubernetes/secrets molrec.example.org
# kubectl apply -k deploy/kubernetes
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: molrec
resources: [workspace.yaml, dask.yaml, service.yaml, network.yaml]
secretGenerator:
  - name: molrec-dask
    files: [secrets/ca.pem, secrets/dask.pem, secrets/dask.key]
  - name: molrec-service
    files: [secrets/token, secrets/service.pem, secrets/service.key]
generatorOptions:
  # Kustomize would not carry a new name into the operator's resources.
  disableNameSuffixHash: true
