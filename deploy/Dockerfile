# One image for the coordinator, the agents and the admin commands. From the repository's root:
#   docker build -f deploy/Dockerfile -t gridseam .
ARG PYTHON_IMAGE=python:3.13-slim

FROM ${PYTHON_IMAGE} AS build
ARG EXTRAS=postgres,ac,opendss
COPY deploy/wheels /wheels
COPY pyproject.toml /src/
ENV PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1
# The dependencies first, which a change to the source then leaves alone. With wheels at hand, no index is asked.
RUN if ls /wheels/*.whl >/dev/null 2>&1; then printf '[global]\nno-index=1\nfind-links=/wheels\n' >/etc/pip.conf; fi \
    && touch /src/README.md \
    && python -m venv /opt/gridseam \
    && /opt/gridseam/bin/pip install "/src[${EXTRAS}]"
COPY README.md LICENSE /src/
COPY shared /src/shared
COPY services /src/services
RUN /opt/gridseam/bin/pip install --no-deps --force-reinstall /src \
    && NUMBA_CACHE_DIR=/opt/gridseam/kernels /opt/gridseam/bin/python -c \
        "import gridseam, gridseam.models.fleet.answers as devices; gridseam.prepare(); devices.prepare()" \
    && chmod -R a+rX /opt/gridseam/kernels
COPY deploy/entrypoint /opt/gridseam/

FROM ${PYTHON_IMAGE}
COPY --from=build /opt/gridseam /opt/gridseam
RUN chmod a+r /opt/gridseam/entrypoint \
    && groupadd --gid 10001 gridseam \
    && useradd --uid 10001 --gid 10001 --home-dir /var/lib/gridseam --shell /usr/sbin/nologin gridseam \
    && install -d -o 10001 -g 10001 -m 0700 /var/lib/gridseam
ENV PATH=/opt/gridseam/bin:$PATH NUMBA_CACHE_DIR=/tmp/kernels
USER 10001:10001
WORKDIR /var/lib/gridseam
ENTRYPOINT ["sh", "/opt/gridseam/entrypoint"]
CMD ["gridseam", "--help"]
