# Build with `make image`. On a base that has DOLFINx, such as dolfinx/dolfinx:v0.11.0, that
# DOLFINx is used. On any other Debian or Ubuntu with Python 3.12 or newer, the binary wheel is.
# By hand, it needs BuildKit and `--platform linux/amd64`.
ARG BASE=docker.io/library/debian:trixie-slim
FROM ${BASE}
USER root

ENV PATH=/opt/venv/bin:$PATH \
    LANG=C.UTF-8

COPY pyproject.toml requirements.lock docker/install-dependencies.sh /opt/setup/
# The secret is optional: the certificates of a network that puts a proxy before the package index.
RUN --mount=type=secret,id=certificates bash /opt/setup/install-dependencies.sh

COPY . /opt/tumour-dolfinx
RUN python3 -m pip install --no-cache-dir --no-deps --no-build-isolation --break-system-packages \
        /opt/tumour-dolfinx \
    && rm -rf /opt/tumour-dolfinx/build

# The image runs as any user, who may have no entry in /etc/passwd.
ENV XDG_CACHE_HOME=/opt/cache \
    HOME=/home/tumour \
    USER=tumour
RUN mkdir -p /home/tumour /work \
    && python3 /opt/tumour-dolfinx/docker/compile_forms.py \
    && chmod -R a+rwX /opt/cache /home/tumour /work

USER 1000:1000
WORKDIR /work
EXPOSE 8888
ENTRYPOINT ["/opt/tumour-dolfinx/docker/entrypoint.sh"]
CMD ["--help"]
