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

	"github.com/jackc/pgx/v5"
	"github.com/nats-io/nats.go"
	"golang.org/x/sync/errgroup"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/broker"
	"github.com/tuplesync/tuplesync/internal/fga"
	"github.com/tuplesync/tuplesync/internal/modelfile"
	"github.com/tuplesync/tuplesync/internal/publish"
	"github.com/tuplesync/tuplesync/internal/retry"
	"github.com/tuplesync/tuplesync/internal/testkit/rig"
	"github.com/tuplesync/tuplesync/internal/testkit/servers"
	"github.com/tuplesync/tuplesync/internal/tuple"
)

var patient = retry.Policy{Patience: rig.Patience}

// ballast starts the ids of 20,000 tuples that each store on Postgres begins with. With no
// statistics on a store, Postgres reads all of it for every write, and the baseline would be
// several times lower than an operator's.
const ballast = "ballast"

// site is an empty store and namespace, for one run.
type site struct {
	*bench
	name    string
	broker  *broker.Broker
	store   *fga.Store
	workers []*servers.Process
}

func (b *bench) sql(statement string, arguments ...any) {
	conn := must(pgx.Connect(b.ctx, b.postgres))
	defer func() { _ = conn.Close(b.ctx) }()
	must(conn.Exec(b.ctx, statement, arguments...))
}

// withSite empties Postgres first, so that no run pays for the tables of those before it.
func (b *bench) withSite(use func(*site)) {
	if b.postgres != "" {
		b.sql("TRUNCATE tuple, changelog")
		b.sql("CHECKPOINT")
	}
	s := &site{bench: b, name: "b" + strings.ToLower(rand.Text()[:8])}
	s.broker = must(broker.Connect(broker.Settings{URL: b.nats.URL, Namespace: s.name}))
	client := must(fga.New(fga.Settings{URL: b.openFGA.URL, StoreName: s.name, MaxTuplesPerWrite: 100, Concurrency: 1, ListDeadline: rig.Patience}))
	s.store = must(client.CreateStore(b.ctx))
	check(s.store.WriteModel(b.ctx, must(modelfile.Read(b.model)).JSON))
	if b.postgres != "" {
		b.sql(`INSERT INTO tuple (store, object_type, object_id, relation, _user, user_type, ulid, inserted_at)
			SELECT $1, (ARRAY['team', 'agent', 'knowledge_base', 'data_source'])[1 + n % 4],
				CASE n % 8 WHEN 0 THEN 't0' WHEN 4 THEN 't' || n / 8 % 500 ELSE $2 || n % 2000 END, (ARRAY['member', 'reader', 'reader', 'reader'])[1 + n % 4],
				'user:' || $2 || n, 'user', '1' || lpad(n::text, 25, '0'), now() FROM generate_series(1, 20000) AS n`, s.store.ID, ballast)
		b.sql(`INSERT INTO changelog (store, object_type, object_id, relation, _user, operation, ulid, inserted_at)
			SELECT store, object_type, object_id, relation, _user, 0, '0' || right(ulid, 25), now() - interval '1 day' FROM tuple`)
		b.sql("ANALYZE tuple, changelog")
	}
	defer func() {
		s.stopWorkers()
		for _, stream := range []string{s.broker.EventStream(), s.broker.LedgerStream(), s.broker.BustStream(), s.broker.DeadLetterStream()} {
			_ = s.broker.JS.DeleteStream(b.ctx, stream) // A baseline has none.
		}
		s.broker.Close()
		client.Close()
	}()
	use(s)
}

func (s *site) command(args ...string) *exec.Cmd {
	command := servers.Command(s.worker, append(args, "--nats-url", s.nats.URL, "--openfga-url", s.openFGA.URL, "--namespace", s.name, "--store-id", s.store.ID)...)
	// The audit log is part of the cost, so it is written.
	command.Stderr = must(os.Create(filepath.Join(s.dir, fmt.Sprint("log", len(s.workers)))))
	return command
}

// startWorker runs the binary with its defaults.
func (s *site) startWorker(flags ...string) *servers.Process {
	address := servers.FreeAddress()
	w := &servers.Process{URL: "http://" + address, Command: func() *exec.Cmd { return s.command(append([]string{"run", "--listen", address}, flags...)...) }}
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

// apply runs from the first publish to the last receipt.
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

// writeRaw is OpenFGA alone, through the worker's own client.
func (s *site) writeRaw(changes []tuple.Change, perCall, concurrency int) {
	var calls errgroup.Group
	calls.SetLimit(concurrency)
	for chunk := range slices.Chunk(changes, perCall) {
		calls.Go(func() error {
			return patient.Do(s.ctx, "write", func(ctx context.Context) error { return s.store.Write(ctx, chunk) })
		})
	}
	check(calls.Wait())
}

// verify ends the benchmark unless the store holds exactly these tuples.
func (s *site) verify(want []string) {
	s.stopWorkers()
	if s.postgres != "" {
		s.sql("ANALYZE tuple")
	}
	got := s.read()
	if slices.Sort(got); !slices.Equal(got, slices.Sorted(slices.Values(want))) {
		check(fmt.Errorf("the store holds %d tuples that are not the %d right ones", len(got), len(want)))
	}
}

func (s *site) read() (tuples []string) {
	check(s.store.Scan(s.ctx, patient, tuple.Key{}, func(page []tuple.Stored) error {
		for _, stored := range page {
			if !strings.HasPrefix(stored.User, "user:"+ballast) {
				tuples = append(tuples, stored.String())
			}
		}
		return nil
	}))
	return tuples
}
