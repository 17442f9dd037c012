# Any Debian-like image with Python 3.11 or later and its venv module will do.
ARG BASE_IMAGE=python:3.12-slim
FROM ${BASE_IMAGE}

ENV PATH=/opt/sparsevote/bin:$PATH \
    NUMBA_CACHE_DIR=/var/cache/sparsevote \
    PIP_NO_CACHE_DIR=1 \
    PYTHONUNBUFFERED=1 \
    XDG_STATE_HOME=/state

# The dependencies have their own layer, which a change to the source does not rebuild.
COPY pyproject.toml /src/
RUN python3 -m venv /opt/sparsevote \
    && python -c "import tomllib; print(*tomllib.load(open('/src/pyproject.toml', 'rb'))['project']['dependencies'], sep='\n')" \
        | pip install --quiet --no-compile --requirement /dev/stdin \
    && find /opt/sparsevote -type d -name tests -prune -exec rm -r {} + \
    && python -m compileall -qq -j 0 /opt/sparsevote \
    && useradd --uid 10001 --user-group --create-home sparsevote \
    && install -d -o sparsevote -g sparsevote "$NUMBA_CACHE_DIR" /state /numbers

COPY . /src/
# COPY keeps the checkout's modes, and under a strict umask those shut out user 10001.
RUN chmod -R a+rX /src && pip install --quiet --no-deps /src && rm -r /src/build

USER 10001:10001
WORKDIR /home/sparsevote
# Compile the solver now, so that no container does at its start.
RUN python -c "from sparsevote.worker.numerics import warm_up; warm_up()"

EXPOSE 7400
CMD ["sparsevote", "--help"]
