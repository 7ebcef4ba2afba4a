FROM python:3.13-slim

ENV PIP_NO_CACHE_DIR=1 \
    PIP_DISABLE_PIP_VERSION_CHECK=1 \
    PIP_ROOT_USER_ACTION=ignore \
    PYTHONUNBUFFERED=1 \
    LOOPWARDEN_CACHE=/cache \
    LOOPWARDEN_DATA_DIR=/data

# The dependencies have a layer of their own, which a change to the source leaves alone.
COPY requirements/run.txt requirements/nats.txt /tmp/requirements/
RUN pip install --requirement /tmp/requirements/nats.txt

COPY pyproject.toml README.md LICENSE /tmp/source/
COPY estimators /tmp/source/estimators
COPY service /tmp/source/service
COPY clients /tmp/source/clients
RUN pip install --no-deps /tmp/source \
    && rm -r /tmp/source /tmp/requirements \
    && useradd --uid 10001 --no-create-home --shell /usr/sbin/nologin loopwarden \
    && install --directory --owner loopwarden /data /cache

USER 10001
WORKDIR /data
# Compiles the kernels now. On another type of processor they are compiled again at the first start.
RUN python -c "from loopwarden.estimators import warm_up; warm_up(print)"

VOLUME /data
EXPOSE 8000
HEALTHCHECK --interval=15s --timeout=5s --start-period=180s \
    CMD ["python", "-c", "import http.client as h; c = h.HTTPConnection('127.0.0.1', 8000, timeout=4); c.request('GET', '/readyz'); raise SystemExit(c.getresponse().status != 200)"]

ENTRYPOINT ["loopwarden"]
# A container listens beyond loopback, which needs a token; the first start makes one.
CMD ["serve", "--host", "0.0.0.0", "--port", "8000", "--first-token", "/data/admin.token"]
