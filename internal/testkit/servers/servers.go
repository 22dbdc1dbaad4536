// Package servers starts real servers for tests and benchmarks, each as its own process on
// loopback. NATS, OpenFGA and FerretDB are built from the versions that tools/go.mod pins.
package servers

import (
	"context"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
)

// NATS starts a server with JetStream in dir, and with more configuration if any is given.
func NATS(dir, config string) (*Process, error) {
	binary, err := NATSBinary()
	if err != nil {
		return nil, err
	}
	return natsFrom(binary, dir, config)
}

// NATSBinary is the server that TUPLESYNC_TEST_NATS names, or else the pinned one.
func NATSBinary() (string, error) {
	if binary := os.Getenv("TUPLESYNC_TEST_NATS"); binary != "" {
		return binary, nil
	}
	return Tool("nats-server")
}

func natsFrom(binary, dir, config string) (*Process, error) {
	if !strings.Contains(config, "jetstream") {
		config += "\njetstream {}"
	}
	address := FreeAddress()
	config = fmt.Sprintf("listen: %q\n%s\n", address, config)
	path := filepath.Join(dir, "nats.conf")
	if err := os.WriteFile(path, []byte(config), 0o600); err != nil {
		return nil, err
	}
	return startAt("nats", address, binary, "-c", path, "-sd", dir)
}

// OpenFGA says which OpenFGA to start.
type OpenFGA struct {
	// Binary is the pinned version when "".
	Binary string
	// Postgres is a database's URL. Without one, the data is in SQLite.
	Postgres string
	Flags    []string
}

// Start starts it, with any SQLite file in dir.
func (o OpenFGA) Start(dir string) (*Process, error) {
	binary, err := o.binary()
	if err != nil {
		return nil, err
	}
	datastore := o.datastoreFlags(dir)
	migrate := Command(binary, append([]string{"migrate"}, datastore...)...)
	if out, err := migrate.CombinedOutput(); err != nil {
		return nil, fmt.Errorf("openfga migrate: %w\n%s", err, out)
	}
	address := FreeAddress()
	run := []string{
		"run",
		"--http-addr", address,
		"--grpc-addr", FreeAddress(),
		"--playground-enabled=false",
		"--metrics-enabled=false",
		"--log-level", "error",
	}
	return startAt("http", address, binary, slices.Concat(run, datastore, o.Flags)...)
}

func (o OpenFGA) binary() (string, error) {
	if o.Binary != "" {
		return o.Binary, nil
	}
	return Tool("openfga")
}

func (o OpenFGA) datastoreFlags(dir string) []string {
	if o.Postgres != "" {
		return []string{"--datastore-engine", "postgres", "--datastore-uri", o.Postgres}
	}
	file := filepath.Join(dir, "openfga.sqlite")
	return []string{"--datastore-engine", "sqlite", "--datastore-uri", "file:" + file}
}

// FerretDB starts a stand-in for MongoDB, with its data in dir.
func FerretDB(dir string) (*Process, error) {
	binary, err := Tool("ferretdb")
	if err != nil {
		return nil, err
	}
	address := FreeAddress()
	return startAt("mongodb", address, binary, address, dir)
}

// startAt starts a program that is ready once it listens at an address.
func startAt(scheme, address, binary string, args ...string) (*Process, error) {
	p := &Process{
		URL:     scheme + "://" + address,
		Command: func() *exec.Cmd { return Command(binary, args...) },
		Ready:   Listening(address),
	}
	return p, p.Start()
}

// Worker starts a tuplesync binary with these variables and no others, and waits for /readyz.
func Worker(binary string, env []string, args ...string) (*Process, error) {
	address := FreeAddress()
	p := &Process{URL: "http://" + address}
	p.Command = func() *exec.Cmd {
		command := Command(binary, args...)
		command.Env = append(slices.Clone(env), "TUPLESYNC_LISTEN="+address)
		return command
	}
	p.Ready = func() bool { return answersOK(p.URL + "/readyz") }
	return p, p.Start()
}

func answersOK(url string) bool {
	request, err := http.NewRequestWithContext(context.Background(), http.MethodGet, url, nil)
	if err != nil {
		return false
	}
	// An idle connection would keep goroutines that the leak check finds.
	request.Close = true
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return false
	}
	_ = response.Body.Close()
	return response.StatusCode == http.StatusOK
}
