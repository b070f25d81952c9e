#!/bin/sh
# Makes a token, a private certificate authority, and certificates for Dask and for the service.
#   deploy/make-secrets.sh FOLDER [HOSTNAME]
# Clients need `token` and `ca.pem`. Whoever has `dask.key` can run code on the workers.
set -eu
folder=${1:?Give a new folder to write in}
host=${2:-localhost}
mkdir -m 700 "$folder"
cd "$folder"

certify() {
    name=$1
    shift
    openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 825 \
        -subj "/CN=molrec-$name" -keyout "$name.key" -out "$name.pem" "$@" 2>/dev/null
}
signed="-CA ca.pem -CAkey ca.key -addext basicConstraints=critical,CA:FALSE"

certify ca -addext keyUsage=critical,keyCertSign
certify dask $signed
certify service $signed -addext "subjectAltName=DNS:$host,DNS:molrec,DNS:localhost,IP:127.0.0.1"
# Nothing more is to be signed.
rm ca.key
openssl rand -hex 32 | tr -d '\n' > token
# The folder keeps others out. The files must be readable by a container's user.
chmod 644 ./*
