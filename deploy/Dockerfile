# From the repository's root: docker build --file deploy/Dockerfile --tag faro .

FROM rust:1.95-bookworm AS build
WORKDIR /src
COPY . .
RUN cargo build --release --locked --package faro-server

FROM debian:bookworm-slim
# The authorities are for object stores, and curl is for health checks.
# A new named volume takes its owner from the folder that it is mounted on.
RUN apt-get update \
    && apt-get install --yes --no-install-recommends ca-certificates curl \
    && rm -rf /var/lib/apt/lists/* \
    && groupadd --gid 10001 faro \
    && useradd --uid 10001 --gid faro --home-dir /var/lib/faro --shell /usr/sbin/nologin faro \
    && install --directory --owner faro --group faro --mode 0700 /var/lib/faro
COPY --from=build /src/target/release/faro /usr/local/bin/faro
# By number, so that Kubernetes can tell that it is not root.
USER 10001:10001
WORKDIR /var/lib/faro
EXPOSE 7450 7451
ENTRYPOINT ["faro"]
CMD ["--help"]
