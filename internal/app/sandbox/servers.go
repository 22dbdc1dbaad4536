package sandbox

import (
	"context"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"slices"

	"github.com/gofrs/flock"

	"github.com/tuplesync/tuplesync/internal/app/terminal"
)

// startServers embeds each server that has no real URL, and points the settings at it.
func (s *running) startServers(ctx context.Context) (stop func(), err error) {
	if err := s.checkAddresses(); err != nil {
		return nil, terminal.Usage(err)
	}
	var stops []func()
	stopAll := func() {
		for _, stop := range slices.Backward(stops) {
			stop()
		}
	}
	defer func() {
		if err != nil {
			stopAll()
		}
	}()
	if !s.realNATS || !s.realOpenFGA {
		unlock, err := lock(s.Data)
		if err != nil {
			return nil, err
		}
		stops = append(stops, unlock)
	}
	if !s.realNATS {
		server, err := embedNATS(s.NATSListen, s.Data)
		if err != nil {
			return nil, fmt.Errorf("the embedded NATS did not start (%w): "+
				"give --nats-listen a free port, or set NATS_URL to use the one that is running",
				err)
		}
		stops = append(stops, server.Stop)
		s.NATS.URL = server.URL
		s.NATS.Domain = ""
	}
	if !s.realOpenFGA {
		server, err := embedOpenFGA(ctx, s.OpenFGAListen, s.Data)
		if err != nil {
			return nil, fmt.Errorf("the embedded OpenFGA did not start (%w): "+
				"give --openfga-listen a free port, "+
				"or set OPENFGA_HTTP to use the one that is running", err)
		}
		stops = append(stops, server.Stop)
		s.OpenFGA.URL = server.URL
		s.OpenFGA.StoreID = ""
	}
	return stopAll, s.seed(ctx)
}

func (c *command) checkAddresses() error {
	if err := checkLoopback("--nats-listen", c.NATSListen); err != nil {
		return err
	}
	return checkLoopback("--openfga-listen", c.OpenFGAListen)
}

// checkLoopback keeps servers that have no authentication off the network.
func checkLoopback(flag, address string) error {
	host, _, _ := net.SplitHostPort(address)
	if host != "localhost" && !net.ParseIP(host).IsLoopback() {
		return fmt.Errorf("%s is %q, and the embedded servers have no authentication: "+
			"use 127.0.0.1:PORT", flag, address)
	}
	return nil
}

// lock keeps two sandboxes out of one data directory.
func lock(dir string) (unlock func(), err error) {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, fmt.Errorf("%w: give --data a directory that can be written", err)
	}
	file := flock.New(filepath.Join(dir, "lock"))
	locked, err := file.TryLock()
	switch {
	case err != nil:
		return nil, fmt.Errorf("%w: give --data a directory that can be written", err)
	case !locked:
		return nil, fmt.Errorf("another sandbox is using %s: "+
			"stop it, or give --data another directory", dir)
	}
	return func() { _ = file.Unlock() }, nil
}
