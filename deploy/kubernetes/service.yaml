apiVersion: apps/v1
kind: Deployment
metadata:
  name: molrec
spec:
  # A workspace has one service at a time.
  replicas: 1
  strategy: {type: Recreate}
  selector:
    matchLabels: {app: molrec}
  template:
    metadata:
      labels: {app: molrec}
    spec:
      terminationGracePeriodSeconds: 40
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 1000
        fsGroup: 1000
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: {type: RuntimeDefault}
      volumes:
        - {name: tmp, emptyDir: {}}
        - {name: dask, secret: {secretName: molrec-dask}}
        - {name: workspace, persistentVolumeClaim: {claimName: molrec-workspace}}
        - {name: service, secret: {secretName: molrec-service}}
      containers:
        - name: service
          image: molrec-dist:cpu
          args:
            - molrec
            - serve
            - --workspace=/workspace
            - --host=0.0.0.0
            - --port=8750
            - --tls-cert=/secrets/service/service.pem
            - --tls-key=/secrets/service/service.key
            - --scheduler=tls://molrec-scheduler:8786
            - --dask-ca=/secrets/dask/ca.pem
            - --dask-cert=/secrets/dask/dask.pem
            - --dask-key=/secrets/dask/dask.key
          env:
            - name: MOLREC_TOKEN
              valueFrom:
                secretKeyRef: {name: molrec-service, key: token}
            - {name: MPLCONFIGDIR, value: /tmp/matplotlib}
          ports: [{name: https, containerPort: 8750}]
          # It may wait a minute for the heartbeat of the last pod to lapse.
          startupProbe:
            httpGet: {port: https, path: /health, scheme: HTTPS}
            failureThreshold: 18
          readinessProbe:
            httpGet: {port: https, path: /health, scheme: HTTPS}
            timeoutSeconds: 10
          livenessProbe:
            httpGet: {port: https, path: /health, scheme: HTTPS}
            timeoutSeconds: 10
            failureThreshold: 6
          resources:
            requests: {cpu: "1", memory: 4Gi}
            limits: {memory: 8Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: tmp, mountPath: /tmp}
            - {name: dask, mountPath: /secrets/dask, readOnly: true}
            - {name: workspace, mountPath: /workspace}
            - {name: service, mountPath: /secrets/service, readOnly: true}
---
apiVersion: v1
kind: Service
metadata:
  name: molrec
spec:
  selector: {app: molrec}
  ports: [{name: https, port: 8750, targetPort: https}]
