# From the top of the repository: docker build -t lcfem -f containers/Dockerfile .
ARG BASE=debian:trixie-slim
FROM $BASE

# The compiler stays, for the kernels of cases and energies that the cache does not hold. OSMesa draws the 3D view.
RUN apt-get update \
 && apt-get install -y --no-install-recommends gcc libc6-dev libosmesa6 python3-dev python3-venv \
 && rm -rf /var/lib/apt/lists/*

ENV PATH=/opt/lcfem/bin:$PATH XDG_CACHE_HOME=/var/cache/lcfem MPLCONFIGDIR=/var/cache/lcfem/matplotlib

# The caches are open to all, so that they stay warm under --user.
COPY . /tmp/source
RUN python3 -m venv /opt/lcfem \
 && pip install --no-cache-dir --constraint /tmp/source/constraints.txt "/tmp/source[bundled]" \
 && python /tmp/source/containers/warm.py \
 && chmod -R a+rwX /var/cache/lcfem \
 && install -m 755 /tmp/source/containers/entrypoint.sh /usr/local/bin/entrypoint \
 && rm -rf /tmp/source

ARG UID=1000
RUN useradd --uid $UID --non-unique --no-log-init --create-home lcfem && install -d -o lcfem /data
USER $UID
WORKDIR /data
ENTRYPOINT ["entrypoint"]
CMD ["--help"]
