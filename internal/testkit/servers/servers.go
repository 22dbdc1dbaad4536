package servers

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
)

// NATS starts a server with JetStream in dir, and with more configuration if any is given.
func NATS(dir, config string) (*Process, error) {
	binary, err := Tool("nats-server")
	if err != nil {
		return nil, err
	}
	address, path := FreeAddress(), filepath.Join(dir, "nats.conf")
	if !strings.Contains(config, "jetstream") {
		config += "\njetstream {}"
	}
	if err := os.WriteFile(path, fmt.Appendf(nil, "listen: %q\n%s\n", address, config), 0o600); err != nil {
		return nil, err
	}
	p := &Process{URL: "nats://" + address, Ready: Listening(address), Command: func() *exec.Cmd { return Command(binary, "-c", path, "-sd", dir) }}
	return p, p.Start()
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
func (o OpenFGA) Start(dir string) (p *Process, err error) {
	if o.Binary == "" {
		if o.Binary, err = Tool("openfga"); err != nil {
			return nil, err
		}
	}
	datastore := []string{"--datastore-engine", "sqlite", "--datastore-uri", "file:" + filepath.Join(dir, "openfga.sqlite")}
	if o.Postgres != "" {
		datastore = []string{"--datastore-engine", "postgres", "--datastore-uri", o.Postgres}
	}
	if out, err := Command(o.Binary, append([]string{"migrate"}, datastore...)...).CombinedOutput(); err != nil {
		return nil, fmt.Errorf("openfga migrate: %w\n%s", err, out)
	}
	address := FreeAddress()
	args := slices.Concat([]string{
		"run", "--http-addr", address, "--grpc-addr", FreeAddress(), "--playground-enabled=false", "--metrics-enabled=false", "--log-level", "error",
	}, datastore, o.Flags)
	p = &Process{URL: "http://" + address, Ready: Listening(address), Command: func() *exec.Cmd { return Command(o.Binary, args...) }}
	return p, p.Start()
}

func port(address string) string {
	_, port, _ := net.SplitHostPort(address)
	return port
}
