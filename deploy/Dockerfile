# From the repository's root: docker build -f deploy/Dockerfile -t starris:0.2.0 .
FROM python:3.12-slim AS build
WORKDIR /src
COPY pyproject.toml README.md ./
COPY client client
COPY service service
RUN python -m venv /opt/starris && /opt/starris/bin/pip install --no-cache-dir .

FROM python:3.12-slim
COPY --from=build /opt/starris /opt/starris
# Kernels are compiled for the CPU that they run on, so the cache is filled at the first start.
RUN install -d -o 10001 -g 10001 /var/cache/starris
ENV PATH=/opt/starris/bin:$PATH \
    STARRIS_CACHE_DIR=/var/cache/starris \
    STARRIS_LISTEN=0.0.0.0:50051 \
    STARRIS_METRICS_LISTEN=0.0.0.0:9464
USER 10001:10001
# The HTTP door is off until STARRIS_HTTP_LISTEN=0.0.0.0:8080 is set.
EXPOSE 50051 8080 9464
ENTRYPOINT ["starris"]
CMD ["serve"]
