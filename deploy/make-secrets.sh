#!/bin/sh
# Makes a token, a private certificate authority, and certificates for Dask and for the service.
#   deploy/make-secrets.sh FOLDER [HOSTNAME]
# Clients need `token` and `ca.pem`. Whoever has `dask.key` can run code on the workers.
set -eu
folder=${1:?Give a new folder to write in}
host=${2:-localhost}
mkdir -m 700 "$folder"
cd "$folder"

# Only what OpenSSL 1.1 and LibreSSL have too. Their chatter is shown if they fail.
quietly() {
    said=$(openssl "$@" 2>&1) || { echo "openssl $1 failed: $said" >&2; exit 1; }
}
certify() {
    name=$1
    printf '%b\n' "subjectKeyIdentifier=hash\n$2" > extensions
    shift 2
    quietly ecparam -name prime256v1 -genkey -noout -out "$name.key"
    quietly req -new -key "$name.key" -subj "/CN=molrec-$name" -out request
    quietly x509 -req -in request -days 825 -sha256 -extfile extensions \
        -set_serial "0x$(openssl rand -hex 16)" -out "$name.pem" "$@"
    rm request extensions
}
signed='basicConstraints=critical,CA:FALSE\nauthorityKeyIdentifier=keyid'

certify ca 'basicConstraints=critical,CA:TRUE\nkeyUsage=critical,keyCertSign' -signkey ca.key
certify dask "$signed" -CA ca.pem -CAkey ca.key
certify service "$signed\nsubjectAltName=DNS:$host,DNS:molrec,DNS:localhost,IP:127.0.0.1" \
    -CA ca.pem -CAkey ca.key
# Nothing more is to be signed.
rm ca.key
openssl rand -hex 32 | tr -d '\n' > token
# The folder keeps others out. The files must be readable by a container's user.
chmod 644 ./*
