package sandbox

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"slices"

	"github.com/gofrs/flock"

	"github.com/tuplesync/tuplesync/internal/app/modelfile"
	"github.com/tuplesync/tuplesync/internal/app/terminal"
	"github.com/tuplesync/tuplesync/internal/edge/broker"
	"github.com/tuplesync/tuplesync/internal/edge/fga"
)

// running is a sandbox that has started.
type running struct {
	*command
	console               terminal.Console
	realNATS, realOpenFGA bool
	// url is the worker's. ownToken is a read token that was made for this run, and so may be shown.
	url, ownToken string

	broker *broker.Broker
	store  *fga.Store
}

func (s *running) startServers(ctx context.Context) (stop func(), err error) {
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
	if err := cmp.Or(loopback("--nats-listen", s.NATSListen), loopback("--openfga-listen", s.OpenFGAListen)); err != nil {
		return nil, terminal.Usage(err)
	}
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
			return nil, fmt.Errorf("the embedded NATS did not start (%w): give --nats-listen a free port, or set NATS_URL to use the one that is running", err)
		}
		s.NATS.URL, stops = server.URL, append(stops, server.Stop)
	}
	if !s.realOpenFGA {
		server, err := embedOpenFGA(ctx, s.OpenFGAListen, s.Data)
		if err != nil {
			return nil, fmt.Errorf("the embedded OpenFGA did not start (%w): give --openfga-listen a free port, or set OPENFGA_HTTP to use the one that is running", err)
		}
		s.OpenFGA.URL, s.OpenFGA.StoreID, stops = server.URL, "", append(stops, server.Stop)
	}
	if s.realOpenFGA && s.Model == "" {
		return stopAll, nil
	}
	return stopAll, s.seed(ctx)
}

// loopback keeps servers that have no authentication off the network.
func loopback(flag, address string) error {
	host, _, _ := net.SplitHostPort(address)
	if host != "localhost" && !net.ParseIP(host).IsLoopback() {
		return fmt.Errorf("%s is %q, and the embedded servers have no authentication: use 127.0.0.1:PORT", flag, address)
	}
	return nil
}

func lock(dir string) (unlock func(), err error) {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, fmt.Errorf("%w: give --data a directory that can be written", err)
	}
	file := flock.New(filepath.Join(dir, "lock"))
	switch locked, err := file.TryLock(); {
	case err != nil:
		return nil, fmt.Errorf("%w: give --data a directory that can be written", err)
	case !locked:
		return nil, fmt.Errorf("another sandbox is using %s: stop it, or give --data another directory", dir)
	}
	return func() { _ = file.Unlock() }, nil
}

// seed creates the store and its model where they are missing. The embedded store also
// gets a new version whenever --model names another than last time.
func (s *running) seed(ctx context.Context) error {
	file, err := modelfile.Read(cmp.Or(s.Model, modelfile.Sample))
	if err != nil {
		return terminal.Usage(err)
	}
	client, err := fga.New(s.OpenFGA)
	if err != nil {
		return terminal.Usage(err)
	}
	defer client.Close()
	store, err := client.Find(ctx)
	if errors.Is(err, fga.ErrAbsent) && s.OpenFGA.StoreID == "" {
		store, err = client.CreateStore(ctx)
	}
	if err != nil {
		return err
	}
	lastPath := filepath.Join(s.Data, "model.json")
	last, _ := os.ReadFile(lastPath) //nolint:gosec // It is in the user's own data directory, and may not exist yet.
	changed := !s.realOpenFGA && s.Model != "" && !bytes.Equal(last, file.JSON)
	if _, err := store.Refresh(ctx); !errors.Is(err, fga.ErrAbsent) && (err != nil || !changed) {
		return err
	}
	if err := store.WriteModel(ctx, file.JSON); err != nil || s.realOpenFGA {
		return err
	}
	return os.WriteFile(lastPath, file.JSON, 0o600)
}

// connected calls use with connections of the sandbox's own, as any other client would have.
func (s *running) connected(ctx context.Context, use func(context.Context, *running) error) (err error) {
	if s.broker, err = broker.Connect(s.NATS); err != nil {
		return err
	}
	defer s.broker.Close()
	client, err := fga.New(s.OpenFGA)
	if err != nil {
		return err
	}
	defer client.Close()
	if s.store, err = client.Open(ctx); err != nil {
		return err
	}
	return use(ctx, s)
}
