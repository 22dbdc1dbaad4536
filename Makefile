# Release binaries are static, and one setting for all keeps one build cache.
export CGO_ENABLED := 0

.PHONY: build run test

build:
	go build -o bin/ ./cmd/...

run: build
	bin/tuplesync-sandbox --play examples/tour.yaml --ask "user:bob can_read data_source:runbooks"

test:
	go test ./...
