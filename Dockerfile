# The engine with its admin and postgres extras, and the gateway example. See docs/gateway.md.

# The full image has the compiler that the codec needs. Only the installed environment is kept.
FROM python:3.12-bookworm AS build
COPY . /src
RUN python -m venv /opt/fixengine && /opt/fixengine/bin/pip install --no-cache-dir "/src[admin,postgres]"

FROM python:3.12-slim-bookworm
RUN useradd --uid 10001 --user-group --no-create-home fix && install -d -o fix -g fix /data
COPY --from=build /opt/fixengine /opt/fixengine
COPY examples/gateway /app
ENV PATH=/opt/fixengine/bin:$PATH PYTHONUNBUFFERED=1 DATA=/data
WORKDIR /app
USER 10001:10001
# A standby is healthy too. /readyz says which node is serving.
HEALTHCHECK --interval=5s --timeout=5s --start-period=20s CMD ["python", "healthy.py", "http://127.0.0.1:9880/healthz"]
CMD ["fixengine", "run", "hub-node.toml", "--app", "risk:setup", "--log-format", "json"]
