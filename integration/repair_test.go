package integration

import (
	"encoding/json"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/nats-io/nats.go/jetstream"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/app/modelfile"
	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
	"github.com/tuplesync/tuplesync/internal/query/explain"
	"github.com/tuplesync/tuplesync/internal/testkit/faults"
	"github.com/tuplesync/tuplesync/internal/testkit/oracle"
	"github.com/tuplesync/tuplesync/internal/testkit/rig"
	"github.com/tuplesync/tuplesync/internal/upkeep/drift"
)

type plan struct{ Missing, Lingering, Foreign, Pruned, Forbidden []tuple.Key }

func TestRepairPlansExactlyAndAppliesOnce(t *testing.T) {
	r := newRig(t)
	const (
		displaced = "user:first owner knowledge_base:x"
		unswept   = "user:f user skill:gone"
		foreign   = "user:operator reader knowledge_base:x"
		prunable  = "user:operator reader agent:a"
		banned    = "user:a reader dashboard:d"
	)
	r.WriteModel(withDashboards(t))
	r.Write(unswept)
	proxy := faults.NewHTTP(t, r.OpenFGA)
	// The deletion's sweep finds nothing, so it leaves a tuple behind.
	proxy.On("read", "skill:gone", func(c faults.Call) { c.Answer(200, `{"tuples": []}`) })
	w := r.Start("--openfga-url", proxy.URL)
	lateOwner := rig.Now(ownedBy("x", "user:first"))
	r.Apply(
		ownedBy("x", "user:second"),
		events.ResourceDeleted{Resource: "skill:gone"},
		rig.Grant(anne),
		rig.Revoke(bob),
		rig.Grant(banned),
	)
	r.Send(lateOwner)
	w.Stop()
	r.Delete(anne, link("x"), banned)
	r.Write(bob, displaced, foreign, prunable)
	r.WriteModel(modelfile.Sample)
	before := r.Tuples()

	var found plan
	r.JSON(&found, 3, "repair", "--prune", "agent")
	slices.SortFunc(found.Foreign, tuple.Compare)
	assert.Equal(t, plan{
		Missing:   keys(link("x"), anne),
		Lingering: keys(bob, unswept, displaced),
		Foreign:   keys(prunable, foreign),
		Pruned:    keys(prunable),
		Forbidden: keys(banned),
	}, found)
	text := r.Exits(3, "repair").Out
	assert.Contains(t, text, "+ "+anne)
	assert.Contains(t, text, "- "+bob)
	assert.Contains(t, text, "2 missing, 3 lingering, 2 foreign")
	r.Holds(before...)

	applied := time.Now()
	r.Exits(0, "repair --apply")
	r.Holds(anne, link("x"), "user:second owner knowledge_base:x", foreign, prunable)
	assert.Empty(t, r.Unannounced(applied))

	again := time.Now()
	assert.Contains(t, r.Exits(0, "repair --apply").Out, "0 written, 0 deleted")
	assert.Empty(t, r.Busts(again))
	r.Exits(0, "repair --apply --prune agent")
	r.Holds(anne, link("x"), "user:second owner knowledge_base:x", foreign)
}

func TestRepairAsksBeforeAMassDeletionAndResumesAfterAFailure(t *testing.T) {
	r := newRig(t)
	foreign := numbered("user:f%d reader agent:a", 0, 300)
	r.Write(foreign...)
	r.Start().Stop()

	assert.Contains(t, r.Exits(3, "repair --apply --prune agent").Err, "--allow-mass-delete")
	r.Holds(foreign...)

	// Both servers are lost while the first call is under way.
	line, proxy := faults.NewNATS(t, r.NATS), faults.NewHTTP(t, r.OpenFGA)
	proxy.On("write", "user:f", func(c faults.Call) {
		line.Cut()
		proxy.Handle(answer500)
		c.Pass()
	})
	began := time.Now()
	r.Exits(1, "repair --apply --prune agent --allow-mass-delete --write-concurrency 1",
		"--nats-url", line.URL, "--openfga-url", proxy.URL)
	assert.Len(t, r.Tuples(), 200)

	r.Exits(0, "repair --apply --prune agent --allow-mass-delete")
	r.Holds()
	assert.Empty(t, r.Unannounced(began))
}

func TestARepairWhoseWriteIsOvertakenResurrectsNothing(t *testing.T) {
	r := newRig(t)
	r.Start()
	r.Apply(rig.Grant(anne))
	r.Delete(anne)
	proxy := faults.NewHTTP(t, r.OpenFGA)
	held, letLand := holdWrite(t, proxy, "anne")

	repaired := make(chan rig.Result)
	go func() { repaired <- r.Run("", "repair --apply", "--openfga-url", proxy.URL) }()
	<-held
	r.Apply(rig.Revoke(anne))
	letLand()

	result := <-repaired
	assert.Zero(t, result.Code)
	r.Holds()
}

func TestRepairsDuringLiveTraffic(t *testing.T) {
	r := newRig(t)
	r.Start()
	history := oracle.World{Things: 4, Instants: 1000}.History(oracle.Random(5), 600)
	slices.SortFunc(history, func(a, b events.Event) int { return a.Time.Compare(b.Time) })

	var repairs sync.WaitGroup
	for chunk := range slices.Chunk(history, 100) {
		repairs.Go(func() {
			result := r.Run("", "repair --apply --allow-mass-delete")
			assert.Zero(t, result.Code, result.Err)
		})
		for batch := range slices.Chunk(chunk, 5) {
			r.Send(batch...)
		}
	}
	repairs.Wait()

	r.Holds(oracle.Tuples(history)...)
}

func TestReplayRebuildsLedgerAndStoreAndSkipsWhatWasRejected(t *testing.T) {
	r := newRig(t)
	w := r.Start()
	history := oracle.World{Things: 4, Instants: 30}.History(oracle.Random(6), 150)
	r.Send(history...)
	untimed := rig.At(time.Time{}, rig.Grant(anne))
	dropped := rig.Now(rig.Grant("user:dropped reader dashboard:d"))
	r.Send(untimed, dropped, rig.Now(rig.Grant("user:rejected reader dashboard:d")))
	r.Apply(rig.Revoke(anne))
	r.Send(untimed)
	r.Exits(0, "dlq drop", dropped.ID)
	r.Drained()
	w.Stop()

	r.WriteModel(withDashboards(t))
	r.Delete(r.Tuples()...)
	loseLedger(r)
	assert.Contains(t, r.Exits(1, "repair").Err, "there is no ledger")
	assert.Contains(t, r.Exits(3, "replay").Out, "2 skipped as rejected")
	r.Holds()
	r.Exits(0, "replay --apply")
	r.Holds(oracle.Tuples(history)...)
	assert.Contains(t, r.Exits(0, "replay --apply").Out, "0 facts changed")

	require.NoError(t, eventStream(r).Purge(t.Context(), jetstream.WithPurgeKeep(70)))
	assert.Contains(t, r.Exits(0, "replay --apply").Out, "history is missing")
	r.Holds(oracle.Tuples(history)...)
}

func TestMovingToANewStoreIsAnExplicitStep(t *testing.T) {
	r := newRig(t)
	old := r.Start("--store-id", r.Store.ID)
	r.Apply(rig.Grant(anne))
	r.Store = r.CreateStore()
	there := "--store-id=" + r.Store.ID

	r.WriteModel("../examples/tenant-corpus.fga")
	assert.Contains(t, r.Exits(1, "replay --new-store --apply", there).Err, "knowledge_base")
	r.WriteModel(modelfile.Sample)

	assert.Contains(t, r.Exits(1, "replay --apply", there).Err, "--new-store")
	r.Exits(3, "replay --new-store", there)
	summary := must(drift.SummaryNote.Read(t.Context(), r.Broker))
	assert.Zero(t, summary, "a plan for another store is not the live one's drift")
	r.Holds()

	r.Exits(0, "replay --new-store --apply", there)
	r.Holds(anne)
	assert.Equal(t, 1, old.Wait())
	r.Start(there)
	r.Apply(rig.Grant(bob))
	r.Holds(anne, bob)
}

func TestALedgerRestoredFromABackupCatchesUp(t *testing.T) {
	r := newRig(t)
	w := r.Start()
	oldGrant := rig.Now(rig.Grant("user:carol reader agent:a"))
	r.Apply(rig.Grant(anne), rig.Grant(bob), rig.Revoke("user:carol reader agent:a"))
	r.Drained()
	w.Stop()
	require.NoError(t, eventStream(r).Purge(t.Context()))
	w = r.Start()

	restore := backUp(t, r.Broker)
	r.Apply(rig.Revoke(anne))
	r.Drained()
	w.Stop()
	loseLedger(r)
	restore()

	r.Exits(0, "repair --apply")
	r.Holds(bob)
	r.Start()
	assert.Equal(t, events.Superseded, r.Send(oldGrant)[0].Outcome)
	assert.NotContains(t, r.Exits(0, "status").Out, "MISSING")
}

func TestChangingTheRules(t *testing.T) {
	r := newRig(t)
	const byOld, byNew = " owner knowledge_base:", " manager knowledge_base:"
	newRules := ownersManage(t)
	owned := func(id string) events.Data { return ownedBy(id, "user:a") }
	onOld := r.Start("--drift", "enforce")
	r.Apply(owned("x"))
	onOld.Stop()

	onNew := r.Start("--rules", newRules, "--drift", "enforce")
	onNew.Counts("tuplesync_rules_pending", 1)
	r.Apply(owned("y"))
	r.Holds(link("x"), link("y"), "user:a"+byOld+"x", "user:a"+byOld+"y")
	r.Exits(0, "repair")

	r.Start("--drift", "enforce")
	var found plan
	r.JSON(&found, 3, "repair", "--rules", newRules)
	assert.Equal(t, keys("user:a"+byNew+"x", "user:a"+byNew+"y"), found.Missing)
	assert.Equal(t, keys("user:a"+byOld+"x", "user:a"+byOld+"y"), found.Lingering)

	began := time.Now()
	proxy := faults.NewHTTP(t, r.OpenFGA)
	proxy.On("write", "user:a", func(c faults.Call) {
		c.Pass()
		assert.True(t, r.Allows("user:a can_manage data_source:x"), "access was lost in between")
	})
	r.Exits(0, "repair --apply", "--rules", newRules, "--openfga-url", proxy.URL)
	assert.Len(t, must(r.Store.Changes(t.Context(), began, "")).Changes, 4)

	onNew.Stop()
	r.Apply(owned("z"))
	r.Holds(
		link("x"), link("y"), link("z"),
		"user:a"+byNew+"x", "user:a"+byNew+"y", "user:a"+byNew+"z",
	)
	r.Exits(0, "repair")
}

func TestExplain(t *testing.T) {
	r := newRig(t)
	r.Start()
	okta := rig.Roles("a", events.RoleMember, "user:anne")
	okta.Origin = "okta"
	joined, left := rig.Now(okta), rig.Now(rig.Roles("a", events.RoleNone, "user:anne"))
	r.Send(joined, left)
	r.Apply(
		rig.Grant("team:a read agent:x"),
		events.TeamStatusChanged{Team: "a", Status: events.StatusArchived},
	)
	ask := func(question string) (e explain.Explanation) {
		out := r.Exits(0, "explain -o json "+question).Out
		require.NoError(t, json.Unmarshal([]byte(out), &e))
		return e
	}

	e := ask("user:anne member team:a")
	assert.True(t, e.Wanted && e.Stored)
	assert.Equal(t, []explain.Reason{
		{Standing: projection.Against, Description: explain.Description{
			Says:    "user:anne has the role none in team:a",
			Origin:  "manual",
			EventID: left.ID,
			Source:  "test",
			Time:    left.Time.UTC(),
		}},
		{Standing: projection.Backs, Description: explain.Description{
			Says:    "user:anne has the role member in team:a",
			Origin:  "okta",
			EventID: joined.ID,
			Source:  "test",
			Time:    joined.Time.UTC(),
		}},
	}, e.Facts)

	e = ask("team:a read agent:x")
	assert.Equal(t, rig.Key("team:a#member reader agent:x"), e.Tuple)
	assert.Equal(t, "team:a was archived", e.Facts[0].By.Says)

	r.Delete("user:anne member team:a")
	r.Write("team:a#member reader agent:x", bob)
	assert.Equal(t, projection.Missing, ask("user:anne member team:a").Drift)
	assert.Equal(t, projection.Lingering, ask("team:a#member reader agent:x").Drift)
	assert.Equal(t, projection.Foreign, ask(bob).Drift)

	computed := r.Exits(0, "explain user:anne can_read agent:x")
	assert.Contains(t, computed.Out, "No: OpenFGA denies it.")
	misspelt := r.Exits(0, "explain user:anne raeder agent:x")
	assert.Contains(t, misspelt.Out, "use manager, owner, reader, user")
	r.Exits(2, "explain anne member team:")
}

func TestARebuildKeepsWhatAnOlderModelAccepted(t *testing.T) {
	r := newRig(t)
	w := r.Start()
	r.Apply(rig.Grant("user:bob read knowledge_base:x"), sharedWith("x", "service_account:s"))
	r.Drained()
	w.Stop()

	r.WriteModel(edited(t, "sample.fga", "user:*, service_account, ", "user:*, "))
	loseLedger(r)
	r.Exits(0, "replay --apply")

	r.Holds(link("x"), "service_account:s reader knowledge_base:x")
}

func TestCompactionShrinksTheLedgerAndChangesNothing(t *testing.T) {
	r := newRig(t)
	w, other := r.Start("--compact-interval", "1s"), r.Start()
	joined := rig.Now(rig.Roles("a", events.RoleMember, numbered("user:u%d", 0, 6000)...))
	left := events.TeamMembershipChanged{Team: "a", Complete: true}
	r.Send(joined)
	r.Apply(left)
	w.Says("compacted the ledger")
	r.Eventually(func(t *assert.CollectT) {
		assert.Less(t, other.Metric("tuplesync_ledger_facts"), 4096.0)
	})
	w.Stop()

	r.Write("user:u1 member team:a")
	assert.Contains(t, r.Exits(0, "explain user:u1 member team:a").Out, "Lingering")
	r.Exits(0, "repair --apply")

	// A marker may have been purged by the time that its key is needed again.
	bucket := must(r.Broker.JS.Stream(t.Context(), r.Broker.LedgerStream()))
	for _, m := range r.Stream(r.Broker.LedgerStream()) {
		if strings.Contains(string(m.Body), `"s":"user:u2",`) {
			require.NoError(t, bucket.Purge(t.Context(), jetstream.WithPurgeSubject(m.Subject)))
		}
	}
	r.Apply(rig.Roles("a", events.RoleMember, "user:u2", "user:u3"))
	assert.Equal(t, events.Superseded, r.Send(joined)[0].Outcome)
	r.Holds("user:u2 member team:a", "user:u3 member team:a")
}

func TestARebuildKeepsWhatAPartlyRefusedEventEnded(t *testing.T) {
	r := newRig(t)
	proxy := faults.NewHTTP(t, r.OpenFGA)
	proxy.On("write", `"user:cursed","relation":"member"`, func(c faults.Call) {
		c.Answer(400, `{"code": "validation_error", "message": "no"}`)
	})
	w := r.Start("--openfga-url", proxy.URL)
	r.Apply(rig.Roles("a", events.RoleMember, "user:bob"))
	roster := rig.Roles("a", events.RoleMember, "user:anne", "user:cursed")
	roster.Complete = true
	require.Equal(t, events.Rejected, r.Send(rig.Now(roster))[0].Outcome)
	r.Holds("user:anne member team:a")
	w.Stop()

	for _, first := range []string{"dlq list", "dlq drop --all"} {
		r.Exits(0, first)
		loseLedger(r)
		r.Exits(0, "replay --apply")
		r.Holds("user:anne member team:a", "user:cursed member team:a")
	}
}

func TestRepairSparesAForeignTupleThatWasWrittenAgainAfterItsSweep(t *testing.T) {
	r := newRig(t)
	r.Start()
	r.Write(anne)
	proxy := faults.NewHTTP(t, r.OpenFGA)
	var overtaken sync.Once
	proxy.On("read", "", func(c faults.Call) {
		status, _, page := c.Deliver()
		overtaken.Do(func() {
			r.Apply(events.ResourceDeleted{Resource: "user:anne"})
			r.Write(anne)
		})
		c.Answer(status, string(page))
	})

	r.Exits(0, "repair --apply", "--openfga-url", proxy.URL)

	r.Holds(anne)
}
