# Build from the top of the repository: docker build -f deploy/Dockerfile -t tuplesync .
# BUILD_IMAGE needs Go and CA certificates, and no shell.
ARG BUILD_IMAGE=golang:1.26
ARG RUNTIME_IMAGE=scratch

FROM ${BUILD_IMAGE} AS build
ARG VERSION=dev
ENV CGO_ENABLED=0 \
    GOFLAGS="-trimpath -buildvcs=false '-ldflags=-s -w -X=github.com/tuplesync/tuplesync/internal/base/version.release=${VERSION}'"
WORKDIR /src
COPY . .
RUN ["go", "build", "-o", "/tuplesync", "./cmd/tuplesync"]

FROM ${RUNTIME_IMAGE}
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build /tuplesync /usr/local/bin/tuplesync
USER 65532:65532
ENV TUPLESYNC_LISTEN=0.0.0.0:8484
EXPOSE 8484
ENTRYPOINT ["/usr/local/bin/tuplesync"]
CMD ["run"]
