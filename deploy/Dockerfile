# From the project's root:
#   docker build -f deploy/Dockerfile --target cpu -t molrec-dist:cpu .
#   docker build -f deploy/Dockerfile --target gpu -t molrec-dist:gpu .

# Any image with Python 3.11 to 3.13, pip and useradd.
ARG PYTHON_IMAGE=python:3.12-slim

FROM $PYTHON_IMAGE AS base
# Workers must have the scheduler's Dask, and dask-cuda pins one, so both images follow it.
ENV PIP_NO_CACHE_DIR=1 DASK_RELEASE=2026.7.1
COPY pyproject.toml README.md /source/
COPY molrec_dist /source/molrec_dist
RUN pip install "/source[bam,kubernetes]" "dask==$DASK_RELEASE" \
    && useradd --uid 1000 --create-home molrec \
    && install -d -o molrec /workspace
WORKDIR /workspace

# The CUDA libraries come as wheels, and the container runtime supplies the driver.
FROM base AS gpu
RUN pip install "/source[gpu]" "dask==$DASK_RELEASE"
ENV NVIDIA_DRIVER_CAPABILITIES=compute,utility CUPY_CACHE_DIR=/tmp/cupy
USER 1000
CMD ["molrec", "doctor"]

FROM base AS cpu
USER 1000
CMD ["molrec", "--help"]
