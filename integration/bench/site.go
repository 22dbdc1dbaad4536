package main

import (
	"context"
	"crypto/rand"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"golang.org/x/sync/errgroup"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/app/modelfile"
	"github.com/tuplesync/tuplesync/internal/base/retry"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
	"github.com/tuplesync/tuplesync/internal/edge/broker"
	"github.com/tuplesync/tuplesync/internal/edge/fga"
	"github.com/tuplesync/tuplesync/internal/edge/publish"
	"github.com/tuplesync/tuplesync/internal/testkit/faults"
	"github.com/tuplesync/tuplesync/internal/testkit/rig"
	"github.com/tuplesync/tuplesync/internal/testkit/servers"
)

var patient = retry.Policy{Patience: rig.Patience}

// patiently asks until it is answered, since a saturated server may let a request time out.
func patiently[T any](ctx context.Context, ask func(context.Context) (T, error)) T {
	var answer T
	check(patient.Do(ctx, "ask", func(ctx context.Context) (err error) {
		answer, err = ask(ctx)
		return err
	}))
	return answer
}

// site is a new store and namespace, for one run.
type site struct {
	*bench
	name    string
	broker  *broker.Broker
	store   *fga.Store
	workers []*servers.Process
	// ballast is how many foreign tuples the store begins with.
	ballast int
	// storeURL is where workers reach OpenFGA.
	storeURL string
}

func (b *bench) withSite(use func(*site)) { b.withSiteOf(usualBallast, use) }

// withSiteOf empties the database first, so that no run pays for the tables of those before it.
func (b *bench) withSiteOf(ballast int, use func(*site)) {
	b.emptyDatabase()
	s := &site{
		bench:    b,
		name:     "b" + strings.ToLower(rand.Text()[:8]),
		ballast:  ballast,
		storeURL: b.openFGA.URL,
	}
	s.broker = s.connect()
	defer s.close()
	client := must(fga.New(fga.Settings{
		URL:               b.openFGA.URL,
		StoreName:         s.name,
		MaxTuplesPerWrite: 100,
		Concurrency:       1,
		ListDeadline:      rig.Patience,
	}))
	defer client.Close()
	s.store = must(client.CreateStore(b.ctx))
	check(s.store.WriteModel(b.ctx, must(modelfile.Read(b.model)).JSON))
	s.addBallast()
	use(s)
}

func (s *site) connect() *broker.Broker {
	return must(broker.Connect(broker.Settings{URL: s.nats.URL, Namespace: s.name}))
}

// close kills the workers, since one may be stuck after a run that ran out of time.
func (s *site) close() {
	for _, w := range s.workers {
		w.Kill()
	}
	b := s.broker
	streams := []string{b.EventStream(), b.LedgerStream(), b.BustStream(), b.DeadLetterStream()}
	for _, stream := range streams {
		_ = b.JS.DeleteStream(context.WithoutCancel(s.ctx), stream) // A baseline has none.
	}
	b.Close()
}

// proxy stands between OpenFGA and the workers that start after it.
func (s *site) proxy() (proxy *faults.HTTP, stop func()) {
	proxy, stop = faults.StartHTTP(s.openFGA.URL)
	s.storeURL = proxy.URL
	return proxy, stop
}

func (s *site) command(args ...string) *exec.Cmd {
	args = append(args,
		"--nats-url", s.nats.URL,
		"--openfga-url", s.storeURL,
		"--namespace", s.name,
		"--store-id", s.store.ID,
	)
	command := exec.CommandContext(s.ctx, s.worker, args...) //nolint:gosec // It is our worker.
	// The audit log is part of the cost, so it is written.
	logFile := filepath.Join(s.dir, fmt.Sprint("log", len(s.workers)))
	command.Stderr = must(os.Create(logFile)) //nolint:gosec // It is in our temporary directory.
	return command
}

// startWorker runs the binary with its defaults.
func (s *site) startWorker(flags ...string) *servers.Process {
	address := servers.FreeAddress()
	args := append([]string{"run", "--listen", address}, flags...)
	w := &servers.Process{
		URL:     "http://" + address,
		Command: func() *exec.Cmd { return s.command(args...) },
	}
	w.Ready = func() bool {
		status, _, _ := rig.Do(http.MethodGet, w.URL+"/readyz", "")
		return status == http.StatusOK
	}
	check(w.Start())
	s.workers = append(s.workers, w)
	return w
}

func (s *site) stopWorkers() {
	for _, w := range s.workers {
		w.Stop()
	}
	s.workers = nil
}

func (s *site) encode(all []events.Event) []*nats.Msg {
	messages := make([]*nats.Msg, len(all))
	for i, event := range all {
		messages[i] = must(publish.Encode(s.broker.Namespace, event))
	}
	return messages
}

// send stores events, and does not wait for them to take effect.
func (s *site) send(all ...events.Event) {
	check(publish.SendAgain(s.ctx, s.broker, s.encode(all)))
}

// waiting counts the events that are not acknowledged.
func (s *site) waiting() int {
	info := patiently(s.ctx, s.broker.ConsumerInfo)
	return int(info.NumPending) + info.NumAckPending //nolint:gosec // No run has that many.
}

func (s *site) ledgerState() jetstream.StreamState {
	info := patiently(s.ctx, func(ctx context.Context) (*jetstream.StreamInfo, error) {
		return s.broker.StreamInfo(ctx, s.broker.LedgerStream())
	})
	return info.State
}

func (s *site) drain() { s.until(func() bool { return s.waiting() == 0 }) }

// apply publishes events, and returns when the last has its receipt.
func (s *site) apply(messages []*nats.Msg) {
	pending := must(publish.Request(s.ctx, s.broker, messages))
	defer pending.Close()
	for _, receipt := range must(pending.Wait(s.ctx)) {
		if receipt.Outcome == events.Rejected {
			check(fmt.Errorf("an event was rejected: %s", receipt.Error))
		}
	}
}

func changesOf(tuples []string) []tuple.Change {
	changes := make([]tuple.Change, len(tuples))
	for i, text := range tuples {
		changes[i] = tuple.Change{Key: rig.Key(text), State: tuple.State{Present: true}}
	}
	return changes
}

// writeRaw is the baseline: it writes straight to OpenFGA, with the client that the worker uses.
func (s *site) writeRaw(changes []tuple.Change, perCall, concurrency int) {
	var calls errgroup.Group
	calls.SetLimit(concurrency)
	for chunk := range slices.Chunk(changes, perCall) {
		write := func(ctx context.Context) error { return s.store.Write(ctx, chunk) }
		calls.Go(func() error { return patient.Do(s.ctx, "write", write) })
	}
	check(calls.Wait())
}

// verify fails the row unless the store holds exactly these tuples, and all of its ballast.
func (s *site) verify(want []string) {
	s.stopWorkers()
	got, ballast := s.storedTuples()
	slices.Sort(got)
	if !slices.Equal(got, slices.Sorted(slices.Values(want))) {
		const message = "the store holds %d tuples that are not the %d right ones"
		check(fmt.Errorf(message, len(got), len(want)))
	}
	if ballast != s.ballast {
		check(fmt.Errorf("the store holds %d of its %d foreign tuples", ballast, s.ballast))
	}
}

// read pages through OpenFGA for every tuple but the ballast.
func (s *site) read() (tuples []string) {
	check(s.store.Scan(s.ctx, patient, tuple.Key{}, func(page []tuple.Stored) error {
		for _, stored := range page {
			if !strings.HasPrefix(stored.User, ballastUser) {
				tuples = append(tuples, stored.String())
			}
		}
		return nil
	}))
	return tuples
}
