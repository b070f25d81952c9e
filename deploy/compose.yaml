# deploy/make-secrets.sh deploy/secrets
# MOLREC_TOKEN=$(cat deploy/secrets/token) docker compose -f deploy/compose.yaml up --scale worker=4
name: molrec

x-common: &common
  image: molrec-dist:cpu
  build: {context: .., dockerfile: deploy/Dockerfile, target: cpu}
  restart: unless-stopped
  init: true
  networks: [dask]
  volumes: ["workspace:/workspace"]
  secrets: [ca.pem, dask.pem, dask.key]

x-worker: &worker
  <<: *common
  depends_on: [scheduler]
  command:
    - dask
    - worker
    - tls://scheduler:8786
    - --nthreads=1
    - --memory-limit=4GiB
    - --dashboard-address=127.0.0.1:8788
    - --tls-ca-file=/run/secrets/ca.pem
    - --tls-cert=/run/secrets/dask.pem
    - --tls-key=/run/secrets/dask.key

services:
  scheduler:
    <<: *common
    command:
      - dask
      - scheduler
      - --host=0.0.0.0
      - --port=8786
      - --protocol=tls
      - --no-dashboard
      - --dashboard-address=127.0.0.1:8787
      - --tls-ca-file=/run/secrets/ca.pem
      - --tls-cert=/run/secrets/dask.pem
      - --tls-key=/run/secrets/dask.key

  worker: *worker

  gpu-worker:
    <<: *worker
    profiles: [gpu]
    image: molrec-dist:gpu
    build: {context: .., dockerfile: deploy/Dockerfile, target: gpu}
    deploy:
      resources:
        reservations:
          devices: [{driver: nvidia, count: 1, capabilities: [gpu]}]

  service:
    <<: *common
    depends_on: [scheduler]
    networks: [dask, default]
    ports: ["127.0.0.1:8750:8750"]
    environment:
      MOLREC_TOKEN: ${MOLREC_TOKEN:?Set it to the content of deploy/secrets/token}
    secrets: [ca.pem, dask.pem, dask.key, service.pem, service.key]
    stop_grace_period: 40s
    command:
      - molrec
      - serve
      - --workspace=/workspace
      - --host=0.0.0.0
      - --port=8750
      - --tls-cert=/run/secrets/service.pem
      - --tls-key=/run/secrets/service.key
      - --scheduler=tls://scheduler:8786
      - --dask-ca=/run/secrets/ca.pem
      - --dask-cert=/run/secrets/dask.pem
      - --dask-key=/run/secrets/dask.key

networks:
  dask: {internal: true}

volumes:
  workspace: {}

secrets:
  ca.pem: {file: secrets/ca.pem}
  dask.pem: {file: secrets/dask.pem}
  dask.key: {file: secrets/dask.key}
  service.pem: {file: secrets/service.pem}
  service.key: {file: secrets/service.key}
