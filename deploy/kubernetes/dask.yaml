# Needs the Dask operator. Change each `image` to where you pushed it.
apiVersion: kubernetes.dask.org/v1
kind: DaskCluster
metadata:
  name: molrec
spec:
  scheduler:
    spec:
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
      containers:
        - name: scheduler
          image: molrec-dist:cpu
          args:
            - dask
            - scheduler
            - --host=0.0.0.0
            - --port=8786
            - --protocol=tls
            - --no-dashboard
            # Otherwise the autoscaler would delete GPU workers too.
            - --preload=molrec_dist.jobs.kubernetes
            - --dashboard-address=0.0.0.0:8787
            - --tls-ca-file=/secrets/dask/ca.pem
            - --tls-cert=/secrets/dask/dask.pem
            - --tls-key=/secrets/dask/dask.key
          env:
            # The autoscaler asks over HTTP, since it has no certificate.
            - name: DASK_DISTRIBUTED__SCHEDULER__HTTP__ROUTES
              value: '["distributed.http.health", "distributed.http.scheduler.api"]'
            # Only two tasks a thread are ever in flight. So short a target lets workers double.
            - {name: DASK_DISTRIBUTED__ADAPTIVE__TARGET_DURATION, value: 100ms}
          ports:
            - {name: tcp-comm, containerPort: 8786, protocol: TCP}
            - {name: http-dashboard, containerPort: 8787, protocol: TCP}
          readinessProbe:
            httpGet: {port: http-dashboard, path: /health}
          livenessProbe:
            httpGet: {port: http-dashboard, path: /health}
            initialDelaySeconds: 30
            timeoutSeconds: 10
          resources:
            requests: {cpu: "1", memory: 2Gi}
            limits: {memory: 2Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: tmp, mountPath: /tmp}
            - {name: dask, mountPath: /secrets/dask, readOnly: true}
            - {name: workspace, mountPath: /workspace}
    service:
      type: ClusterIP
      selector: {dask.org/cluster-name: molrec, dask.org/component: scheduler}
      ports:
        - {name: tcp-comm, port: 8786, targetPort: tcp-comm, protocol: TCP}
        - {name: http-dashboard, port: 8787, targetPort: http-dashboard, protocol: TCP}
  worker:
    replicas: 1
    spec:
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
      containers:
        - name: worker
          image: molrec-dist:cpu
          args:
            - dask
            - worker
            - tls://molrec-scheduler:8786
            - --name=$(DASK_WORKER_NAME)
            - --nthreads=1
            - --memory-limit=4GiB
            - --dashboard-address=0.0.0.0:8788
            - --tls-ca-file=/secrets/dask/ca.pem
            - --tls-cert=/secrets/dask/dask.pem
            - --tls-key=/secrets/dask/dask.key
          ports: [{name: http-dashboard, containerPort: 8788, protocol: TCP}]
          livenessProbe:
            httpGet: {port: http-dashboard, path: /health}
            initialDelaySeconds: 30
            timeoutSeconds: 10
            failureThreshold: 6
          resources:
            requests: {cpu: "1", memory: 4Gi}
            limits: {memory: 4Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: tmp, mountPath: /tmp}
            - {name: dask, mountPath: /secrets/dask, readOnly: true}
            - {name: workspace, mountPath: /workspace}
---
# It scales the CPU workers. The operator's autoscaler knows no other group.
apiVersion: kubernetes.dask.org/v1
kind: DaskAutoscaler
metadata:
  name: molrec
spec:
  cluster: molrec
  minimum: 1
  maximum: 100
---
# kubectl -n molrec scale daskworkergroup molrec-gpu --replicas 2
apiVersion: kubernetes.dask.org/v1
kind: DaskWorkerGroup
metadata:
  name: molrec-gpu
spec:
  cluster: molrec
  worker:
    replicas: 0
    spec:
      tolerations: [{key: nvidia.com/gpu, operator: Exists, effect: NoSchedule}]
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
      containers:
        - name: worker
          image: molrec-dist:gpu
          args:
            - dask
            - worker
            - tls://molrec-scheduler:8786
            - --name=$(DASK_WORKER_NAME)
            - --nthreads=4
            - --memory-limit=16GiB
            - --dashboard-address=0.0.0.0:8788
            - --tls-ca-file=/secrets/dask/ca.pem
            - --tls-cert=/secrets/dask/dask.pem
            - --tls-key=/secrets/dask/dask.key
          ports: [{name: http-dashboard, containerPort: 8788, protocol: TCP}]
          livenessProbe:
            httpGet: {port: http-dashboard, path: /health}
            initialDelaySeconds: 30
            timeoutSeconds: 10
            failureThreshold: 6
          resources:
            requests: {cpu: "4", memory: 16Gi}
            limits: {memory: 16Gi, nvidia.com/gpu: "1"}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: tmp, mountPath: /tmp}
            - {name: dask, mountPath: /secrets/dask, readOnly: true}
            - {name: workspace, mountPath: /workspace}
