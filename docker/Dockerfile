# From the project's root:  docker build -f docker/Dockerfile -t gvarrx .

FROM python:3.11-slim AS build
ARG EXTRAS=station,netcdf,geotiff
COPY pyproject.toml README.md LICENSE /source/
COPY gvarrx /source/gvarrx
COPY simulator /source/simulator
RUN python -m venv /opt/gvarrx && /opt/gvarrx/bin/pip install --no-cache-dir "/source[${EXTRAS}]"

FROM python:3.11-slim
# rasterio's wheel links against libexpat, which the slim image lacks.
RUN apt-get update && apt-get install -y --no-install-recommends libexpat1 && rm -r /var/lib/apt/lists/* \
    && useradd --uid 10001 --create-home gvarrx && install -d -o gvarrx /data
COPY --from=build /opt/gvarrx /opt/gvarrx
COPY docker/station.toml /etc/gvarrx/station.toml
ENV PATH=/opt/gvarrx/bin:$PATH NUMBA_CACHE_DIR=/home/gvarrx/.cache/numba
USER 10001
VOLUME /data
EXPOSE 8080
HEALTHCHECK --interval=30s --timeout=10s --start-period=60s \
    CMD ["python", "-c", "import urllib.request as web; web.urlopen('http://127.0.0.1:8080/healthz', timeout=5)"]
CMD ["gvarrx", "run", "--config", "/etc/gvarrx/station.toml"]
