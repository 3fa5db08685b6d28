# The image of every node. From a clone: docker build -f deploy/Dockerfile .
# The base needs Python 3.11 or later, with venv.
ARG BASE_IMAGE=python:3.11-slim

FROM ${BASE_IMAGE} AS dependencies
ENV PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1
WORKDIR /inputs
# The pattern makes wheels/ optional. If it is there, pip uses it and no index.
COPY pyproject.toml wheel[s] ./
RUN python3 -m venv /opt/underlay \
 && if ls ./*.whl >/dev/null 2>&1; then \
      printf '[global]\nno-index = true\nfind-links = /inputs\n' >/etc/pip.conf; \
    fi \
 && python3 -c 'import tomllib; \
print(*tomllib.load(open("pyproject.toml", "rb"))["project"]["dependencies"], sep="\n")' >needs.txt \
 && /opt/underlay/bin/pip install --quiet --requirement needs.txt

# Apart from its dependencies, so that a change to the code rebuilds one small layer.
FROM dependencies AS project
COPY . /source
RUN /opt/underlay/bin/pip install --quiet --no-deps --no-warn-script-location --prefix /project /source
# Lets `compose.sh down` find what its own build left behind.
ARG BUNDLE=none
LABEL d2d-underlay.bundle=${BUNDLE}

FROM ${BASE_IMAGE}
COPY --from=dependencies /opt/underlay /opt/underlay
COPY --from=project /project /opt/underlay
ENV PATH=/opt/underlay/bin:$PATH HOME=/tmp OPENBLAS_NUM_THREADS=1 PYTHONUNBUFFERED=1
USER 65532:65532
ENTRYPOINT ["underlay"]
ARG BUNDLE=none
LABEL d2d-underlay.bundle=${BUNDLE}
