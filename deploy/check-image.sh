#!/usr/bin/env bash
# Builds the CPU image with no Docker and no image registry, and runs a job in it.
# As root, on Debian, with the packages buildah, crun and mmdebstrap:
#   deploy/check-image.sh [FOLDER]
# The images go in FOLDER, where a second run finds the base. By default they are removed.
# Where crun cannot start, as on a host with hybrid control groups, set BUILDAH_ISOLATION=chroot.
set -euo pipefail
folder=$(realpath -m "${1:-$(mktemp -d)}")
[ $# -gt 0 ] || trap 'rm -rf "$folder"' EXIT
mkdir -p "$folder"
cd "$(dirname "$0")/.."

buildah() { command buildah --root "$folder/images" --runroot "$folder/run" "$@"; }

# Like python:slim, it has no compiler. It trusts the authorities that this machine does.
if ! buildah inspect --type image localhost/python > /dev/null 2>&1; then
    certificates=/etc/ssl/certs/ca-certificates.crt
    mmdebstrap --quiet --variant=minbase --include=ca-certificates,netbase,python3-venv,tzdata \
        --customize-hook='chroot "$1" python3 -m venv /usr/local' \
        --customize-hook="upload $certificates $certificates" \
        "${DEBIAN_RELEASE:-stable}" "$folder/base.tar"
    base=$(buildah from scratch)
    buildah add --quiet "$base" "$folder/base.tar" /
    buildah config --env PATH=/usr/local/bin:/usr/sbin:/usr/bin --env PIP_CERT=$certificates "$base"
    buildah commit --quiet --rm "$base" localhost/python
    rm "$folder/base.tar"
fi

buildah build --pull-never --network host --build-arg PYTHON_IMAGE=localhost/python \
    --file deploy/Dockerfile --target cpu --tag localhost/molrec-dist:cpu .

# As the manifests run it: not as root, and with no capabilities.
container=$(buildah from --pull-never localhost/molrec-dist:cpu)
buildah run --network none --cap-drop all "$container" -- bash -euxc '
    [ "$(id -u)" = 1000 ]
    molrec doctor
    molrec simulate strands --neurons 2 --strands 4 --seed 1 --out s.zarr --fastq s.fastq.gz --reference s.fa
    molrec templates cosine s.zarr --out t.zarr
    molrec align s.fastq.gz t.zarr --reference s.fa --out a.zarr
'
buildah rm "$container"
