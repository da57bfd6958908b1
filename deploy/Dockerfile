# One image for the coordinator, the agents and the admin commands. From the repository's root:
#   docker build -f deploy/Dockerfile -t gridseam .
FROM python:3.13-slim AS build
ARG EXTRAS=postgres
COPY pyproject.toml README.md LICENSE /src/
COPY shared /src/shared
COPY services /src/services
RUN python -m venv /opt/gridseam && /opt/gridseam/bin/pip install --no-cache-dir "/src[${EXTRAS}]"

FROM python:3.13-slim
COPY --from=build /opt/gridseam /opt/gridseam
RUN groupadd --gid 10001 gridseam \
    && useradd --uid 10001 --gid 10001 --home-dir /var/lib/gridseam --shell /usr/sbin/nologin gridseam \
    && install -d -o 10001 -g 10001 -m 0700 /var/lib/gridseam /var/cache/gridseam
ENV PATH=/opt/gridseam/bin:$PATH NUMBA_CACHE_DIR=/var/cache/gridseam
USER 10001:10001
WORKDIR /var/lib/gridseam
# Compiling the kernels here spares each container that wait.
RUN python -c "import gridseam; gridseam.prepare()"
CMD ["gridseam", "--help"]
