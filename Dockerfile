# The last stage is Kedge. `--target lab` gives the simulated peers and the demo.
ARG RUST_IMAGE=rust:1.95-bookworm
ARG BASE_IMAGE=debian:bookworm-slim

FROM ${RUST_IMAGE} AS build
WORKDIR /src
COPY . .
RUN CARGO_PROFILE_RELEASE_STRIP=true cargo build --release --locked --package kedge --package kedge-lab

FROM ${BASE_IMAGE} AS runtime
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
RUN install -d -o 65532 -g 65532 /var/lib/kedge
WORKDIR /var/lib/kedge
# A number, so that Kubernetes can tell that it is not root.
USER 65532:65532

FROM runtime AS lab
COPY --from=build /src/target/release/kedge-lab /usr/local/bin/
ENTRYPOINT ["kedge-lab"]

FROM runtime AS kedge
COPY --from=build /src/target/release/kedge /usr/local/bin/
ENTRYPOINT ["kedge"]
CMD ["serve"]
