// Package rig gives a test an installation of its own, a namespace and a store on real
// servers, and looks at it from outside as a user would.
package rig

import (
	"context"
	"crypto/rand"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/internal/app/modelfile"
	"github.com/tuplesync/tuplesync/internal/base/retry"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
	"github.com/tuplesync/tuplesync/internal/edge/broker"
	"github.com/tuplesync/tuplesync/internal/edge/fga"
)

// Patience is how long a test waits for what must happen. It is far longer than anything
// should take, so that a busy machine fails no test.
const Patience = 3 * time.Minute

var persistent = retry.Policy{Patience: Patience}

// Rig is one installation.
type Rig struct {
	T             testing.TB
	NATS, OpenFGA string
	Namespace     string
	Broker        *broker.Broker
	Store         *fga.Store
}

// New makes a store with a model, which is a path or modelfile.Sample.
func New(t testing.TB, natsURL, openFGAURL, model string) *Rig {
	r := Bare(t, natsURL, openFGAURL)
	r.Store = r.CreateStore()
	r.WriteModel(model)
	return r
}

// Bare is New without the store. The store's name is the namespace.
func Bare(t testing.TB, natsURL, openFGAURL string) *Rig {
	r := &Rig{
		T:         t,
		NATS:      natsURL,
		OpenFGA:   openFGAURL,
		Namespace: "t" + strings.ToLower(rand.Text()[:10]),
	}
	r.Must(func(context.Context) (err error) {
		r.Broker, err = broker.Connect(broker.Settings{URL: natsURL, Namespace: r.Namespace})
		return err
	})
	t.Cleanup(r.Broker.Close)
	return r
}

// Must tries something until it works, since a test's servers may be down on purpose.
func (r *Rig) Must(attempt func(context.Context) error) {
	r.T.Helper()
	require.NoError(r.T, persistent.Do(context.Background(), "test", attempt))
}

// Eventually polls until check passes.
func (r *Rig) Eventually(check func(t *assert.CollectT)) {
	r.T.Helper()
	require.EventuallyWithT(r.T, check, Patience, 40*time.Millisecond)
}

// CreateStore makes a store named as the namespace.
func (r *Rig) CreateStore() (store *fga.Store) {
	client, err := fga.New(fga.Settings{
		URL:               r.OpenFGA,
		StoreName:         r.Namespace,
		MaxTuplesPerWrite: 100,
		Concurrency:       2,
	})
	require.NoError(r.T, err)
	r.T.Cleanup(client.Close)
	r.Must(func(ctx context.Context) (err error) {
		store, err = client.CreateStore(ctx)
		return err
	})
	return store
}

// WriteModel adds a version of the model.
func (r *Rig) WriteModel(path string) {
	file, err := modelfile.Read(path)
	require.NoError(r.T, err)
	r.Must(func(ctx context.Context) error { return r.Store.WriteModel(ctx, file.JSON) })
}

// Key reads "user relation object".
func Key(text string) tuple.Key {
	words := strings.Fields(text)
	return tuple.Key{User: words[0], Relation: words[1], Object: words[2]}
}

// Write writes tuples straight to the store. One may end in " with " and a condition's JSON.
func (r *Rig) Write(tuples ...string) { r.change(true, tuples) }

// Delete deletes tuples straight from the store.
func (r *Rig) Delete(tuples ...string) { r.change(false, tuples) }

func (r *Rig) change(present bool, tuples []string) {
	for chunk := range slices.Chunk(tuples, r.Store.WriteLimit()) {
		var changes []tuple.Change
		for _, text := range chunk {
			_, condition, _ := strings.Cut(text, " with ")
			state := tuple.State{Present: present, Condition: tuple.Condition(condition)}
			changes = append(changes, tuple.Change{Key: Key(text), State: state})
		}
		r.Must(func(ctx context.Context) error {
			err := r.Store.Write(ctx, changes)
			if fga.CauseOf(err) == fga.CauseRefused {
				return retry.Terminal(err)
			}
			return err
		})
	}
}

// Tuples returns the whole store, sorted, as Write takes them.
func (r *Rig) Tuples() []string {
	tuples := []string{}
	collect := func(page []tuple.Stored) error {
		for _, stored := range page {
			text := stored.String()
			if stored.Condition != "" {
				text += " with " + string(stored.Condition)
			}
			tuples = append(tuples, text)
		}
		return nil
	}
	assert.NoError(r.T, r.Store.Scan(context.Background(), persistent, tuple.Key{}, collect))
	slices.Sort(tuples)
	return tuples
}

// sorted never returns nil, so that no tuples compare equal to an empty store's.
func sorted(tuples []string) []string {
	return append([]string{}, slices.Sorted(slices.Values(tuples))...)
}

// Holds requires that the store holds exactly these tuples now.
func (r *Rig) Holds(tuples ...string) {
	r.T.Helper()
	require.Equal(r.T, sorted(tuples), r.Tuples())
}

// Reaches waits until the store holds exactly these tuples.
func (r *Rig) Reaches(tuples ...string) {
	r.T.Helper()
	r.Eventually(func(t *assert.CollectT) { assert.Equal(t, sorted(tuples), r.Tuples()) })
}

// Allows is OpenFGA's answer to "user relation object".
func (r *Rig) Allows(question string) (allowed bool) {
	r.T.Helper()
	r.Must(func(ctx context.Context) (err error) {
		allowed, err = r.Store.Check(ctx, Key(question))
		return err
	})
	return allowed
}
