package integration

import (
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/app/modelfile"
	"github.com/tuplesync/tuplesync/internal/testkit/faults"
	"github.com/tuplesync/tuplesync/internal/testkit/rig"
	"github.com/tuplesync/tuplesync/internal/testkit/servers"
	"github.com/tuplesync/tuplesync/internal/upkeep/drift"
)

func directChanges(workers ...*rig.Worker) (total float64) {
	for _, w := range workers {
		for _, kind := range []string{"missing", "lingering", "foreign", "none"} {
			total += w.Metric(`tuplesync_direct_changes_total{kind="` + kind + `"}`)
		}
	}
	return total
}

func TestEachPolicy(t *testing.T) {
	t.Parallel()
	const grant, member = "user:direct reader knowledge_base:k", "user:direct member team:a"
	always := []string{grant, member, link("k")}
	for policy, c := range map[string]struct {
		// kept is anne's tuple if the direct changes are undone, and bob's if they stand.
		kept                         string
		repairExit, foreignTuples    int
		adoptedEvents, undoneChanges int
	}{
		"report":  {kept: bob, repairExit: 3, foreignTuples: 2},
		"adopt":   {kept: bob, adoptedEvents: 4},
		"enforce": {kept: anne, foreignTuples: 2, undoneChanges: 2},
	} {
		t.Run(policy, func(t *testing.T) {
			r := newRig(t)
			workers := []*rig.Worker{r.Start("--drift", policy), r.Start("--drift", policy)}
			counted := func(want float64) {
				r.Eventually(func(t *assert.CollectT) {
					assert.Equal(t, want, directChanges(workers...))
				})
			}
			r.Apply(rig.Grant(anne), rig.Revoke(bob))

			began := time.Now()
			r.Delete(anne)
			r.Write(bob, grant, member)
			counted(4)
			r.Drained()
			r.Holds(append(always, c.kept)...)
			r.Announced(began)

			var found plan
			r.JSON(&found, c.repairExit, "repair")
			assert.Len(t, found.Foreign, c.foreignTuples)
			assert.Len(t, r.Stream(r.Broker.EventStream()), 3+c.adoptedEvents)

			okta := rig.Roles("a", events.RoleNone, "user:direct")
			okta.Origin = "okta"
			r.Apply(rig.Revoke(grant), okta)
			r.Holds(link("k"), c.kept)

			// By the time that this is seen, a fight or a loop would have shown.
			r.Write("user:last reader agent:a")
			counted(5)
			assert.Len(t, must(r.Store.Changes(t.Context(), began, "")).Changes, 8+c.undoneChanges)
		})
	}
}

func TestAdoptionTakesNeitherAnEventInFlightNorALinkAway(t *testing.T) {
	r := newRig(t)
	proxy := faults.NewHTTP(t, r.OpenFGA)
	w := r.Start("--drift", "adopt", "--openfga-url", proxy.URL)
	revoke := rig.Now(rig.Revoke(anne))
	r.Apply(
		rig.Grant("user:a reader knowledge_base:k"),
		events.DatasourceDeleted{DatasourceID: "gone"},
	)
	older := rig.At(revoke.Time.Add(-time.Second), rig.Grant(anne))
	r.Send(older)
	w.Stop()

	// The next replica finds a write in the feed that it cannot tell is tuplesync's, while
	// the revoke that ends it is merged and not yet written.
	r.Post(revoke)
	proxy.On("write", "anne", func(c faults.Call) { c.Answer(429, "{}") })
	w = r.Start("--drift", "adopt", "--openfga-url", proxy.URL)
	began := time.Now()
	r.Delete(link("k"))
	r.Write("user:a reader knowledge_base:gone")
	r.Announced(began)
	proxy.Heal()
	w.Counts(`tuplesync_direct_changes_total{kind="foreign"}`, 1)
	r.Reaches(link("k"), "user:a reader knowledge_base:k")
}

func TestTheWatchResumesAfterARestartWithSmallPages(t *testing.T) {
	r := newRig(t)
	r.Start().Stop()
	began := time.Now()
	r.Write(numbered("user:u%d reader agent:a", 0, 5)...)

	proxy := faults.NewHTTP(t, r.OpenFGA)
	var calls, storeReads atomic.Int64
	proxy.Handle(func(c faults.Call) {
		if c.Is("changes") {
			calls.Add(1)
			c.URL.RawQuery = strings.Replace(c.URL.RawQuery, "page_size=100", "page_size=2", 1)
		}
		if c.Is("read") && !strings.Contains(c.Text, "tuple_key") {
			storeReads.Add(1)
		}
		c.Pass()
	})

	w := r.Start("--openfga-url", proxy.URL)
	r.Announced(began)
	r.Eventually(func(t *assert.CollectT) { assert.Equal(t, 5.0, directChanges(w)) })
	r.Write(bob)
	r.Eventually(func(t *assert.CollectT) { assert.Equal(t, 6.0, directChanges(w)) })
	assert.Zero(t, storeReads.Load())
	assert.Less(t, float64(calls.Load()), 20*time.Since(began).Seconds(), "it spins")
}

func TestFourDirectWritersOnPostgres(t *testing.T) {
	t.Parallel()
	r := rigOnOwnOpenFGA(t, servers.OpenFGA{Postgres: ownPostgres(t)})
	r.Start()

	began := time.Now()
	var writers sync.WaitGroup
	for writer := range 4 {
		writers.Go(func() {
			tuples := numbered(fmt.Sprintf("user:w%d-%%d reader agent:a", writer), 0, 300)
			for chunk := range slices.Chunk(tuples, 1+writer) {
				r.Write(chunk...)
			}
		})
	}
	writers.Wait()

	r.Eventually(func(t *assert.CollectT) {
		busted := map[string]int{}
		for _, bust := range r.Busts(began) {
			for _, subject := range bust.Data.Subjects {
				busted[subject]++
			}
		}
		assert.Equal(t, 1200, len(busted))
	})
}

func TestTheScheduledComparisonFindsWhatTheFeedDoesNot(t *testing.T) {
	t.Parallel()
	for policy, want := range map[string]string{"adopt": bob, "enforce": anne} {
		t.Run(policy, func(t *testing.T) {
			r := newRig(t)
			// A store that was restored has no changes to show.
			proxy := faults.NewHTTP(t, r.OpenFGA)
			proxy.On("changes", "", func(c faults.Call) { c.Answer(200, `{"changes": []}`) })
			w := r.Start("--openfga-url", proxy.URL, "--drift", policy, "--drift-interval", "1s")
			r.Apply(rig.Grant(anne), rig.Revoke(bob))

			began := time.Now()
			r.Delete(anne)
			r.Write(bob)

			w.Says("the store has drifted")
			r.Announced(began)
			r.Reaches(want)
			assert.Len(t, r.Stream(r.Broker.EventStream()), 2)
		})
	}
}

func TestEnforceUndoesAChangeOfCondition(t *testing.T) {
	r := newRig(t)
	w := r.Start()
	r.Apply(rig.Grant(anne), rig.Revoke(bob))
	w.Stop()
	r.Delete(anne)
	r.Write(anne+` with {"name":"until"}`, bob)

	r.Start("--drift", "enforce")
	r.Reaches(anne)
}

func TestTidyingUpAfterAChangeOfModelIsNotAdopted(t *testing.T) {
	r := newRig(t)
	r.WriteModel(withDashboards(t))
	r.Write("user:a reader dashboard:x")
	r.WriteModel(modelfile.Sample)
	w := r.Start("--drift", "adopt")

	r.Delete("user:a reader dashboard:x")

	w.Counts(`tuplesync_direct_changes_total{kind="none"}`, 1)
	assert.Empty(t, r.Stream(r.Broker.EventStream()))
}

func TestAComparisonThatFailsKeepsItsTurn(t *testing.T) {
	r := newRig(t)
	r.Start().Stop()
	bucket := must(r.Broker.JS.KeyValue(t.Context(), r.Broker.LedgerBucket()))
	must(bucket.PutString(t.Context(), "n.compared", `"2020-01-01T00:00:00Z"`))
	proxy := faults.NewHTTP(t, r.OpenFGA)
	proxy.On("read", "", answer500)

	w := r.Start("--openfga-url", proxy.URL)
	w.Says("compare ledger and store")
	proxy.Heal()

	r.Eventually(func(t *assert.CollectT) {
		assert.NotZero(t, must(drift.SummaryNote.Read(r.T.Context(), r.Broker)).At)
	})
}
