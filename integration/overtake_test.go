package integration

import (
	"context"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/edge/ledger"
	"github.com/tuplesync/tuplesync/internal/intake"
	"github.com/tuplesync/tuplesync/internal/intake/history"
	"github.com/tuplesync/tuplesync/internal/testkit/faults"
	"github.com/tuplesync/tuplesync/internal/testkit/rig"
)

// holdAll keeps back every call of one kind that holds a text, until it is let go.
func holdAll(
	t *testing.T, proxy *faults.HTTP, name, holding string,
) (held chan struct{}, letGo func()) {
	held = make(chan struct{})
	released := make(chan struct{})
	arrived := sync.OnceFunc(func() { close(held) })
	letGo = sync.OnceFunc(func() { close(released) })
	t.Cleanup(letGo)
	proxy.On(name, holding, func(c faults.Call) {
		arrived()
		<-released
		c.Pass()
	})
	return held, letGo
}

// stuckBacklog leaves a worker with more events than it may hold.
// It can finish none of them until letGo.
func stuckBacklog(t *testing.T, r *rig.Rig, proxy *faults.HTTP) (tuples []string, letGo func()) {
	_, letGo = holdAll(t, proxy, "write", "user:bulk")
	tuples = numbered("user:bulk%d reader agent:bulk", 0, 10)
	backlog := make([]events.Event, 33_000)
	for i := range backlog {
		backlog[i] = rig.Now(rig.Grant(tuples[i%len(tuples)]))
	}
	r.Post(backlog...)
	return tuples, letGo
}

// bookmark is how far the ledger says that it has got in the event stream.
func bookmark(t *testing.T, r *rig.Rig) history.Position {
	l := ledger.Open(r.Broker)
	defer l.Close()
	require.NoError(t, l.Load(t.Context()))
	return history.History{Intake: intake.Intake{Ledger: l}}.Position()
}

func TestEveryKindOfRemovalPassesABacklogAndStaysRemoved(t *testing.T) {
	r := newRig(t)
	proxy := faults.NewHTTP(t, r.OpenFGA)
	r.Start("--openfga-url", proxy.URL)
	r.Write("user:foreign reader agent:a", "user:gone user skill:s")
	r.Apply(
		rig.Grant(anne),
		rig.Roles("a", events.RoleAdmin, "user:demoted"),
		rig.Roles("b", events.RoleMember, "user:leaver", "user:stays"),
		ownedBy("x", "user:old"),
		rig.Grant("team:c read agent:a"),
	)
	bulk, letGo := stuckBacklog(t, r, proxy)

	began := time.Now()
	roster := rig.Roles("b", events.RoleMember, "user:stays")
	roster.Complete = true
	// Bob's grant is behind the backlog too, and his revoke passes it.
	overtaken := submit(r, rig.Grant(bob))
	// The scout must raise the format for this one.
	inOtherForm := r.Request(otherForms(r, rig.Now(rig.Revoke(anne)))...)
	wait := submit(r,
		rig.Revoke(bob),
		rig.Revoke("user:foreign reader agent:a"),
		rig.Roles("a", events.RoleMember, "user:demoted"),
		roster,
		ownedBy("x", "user:new"),
		events.TeamStatusChanged{Team: "c", Status: events.StatusArchived},
		events.ResourceDeleted{Resource: "user:gone"},
	)

	const newOwner = "user:new owner knowledge_base:x"
	isNewOwner := func(text string) bool { return text == newOwner }
	staying := []string{link("x"), "user:demoted member team:a", "user:stays member team:b"}
	r.Eventually(func(t *assert.CollectT) {
		assert.Equal(t, staying, slices.DeleteFunc(r.Tuples(), isNewOwner))
	})
	r.Announced(began)
	assert.Less(t, bookmark(t, r).Merged, uint64(33_000), "what was overtaken could still be lost")

	letGo()
	for _, receipt := range append(wait(), inOtherForm()...) {
		assert.Equal(t, events.Receipt{ID: receipt.ID, Outcome: events.Applied}, receipt)
	}
	assert.Equal(t, events.Superseded, overtaken()[0].Outcome)
	r.Drained()
	r.Holds(slices.Concat(bulk, staying, []string{newOwner})...)
	last := must(r.Broker.StreamInfo(t.Context(), r.Broker.EventStream())).State.LastSeq
	r.Eventually(func(c *assert.CollectT) {
		assert.Equal(c, last, bookmark(t, r).Merged, "its loss would raise a false alarm")
	})
}

func TestSetsPartsSuspensionsAndExpiriesPassABacklog(t *testing.T) {
	r := newRig(t)
	proxy := faults.NewHTTP(t, r.OpenFGA)
	r.Start("--openfga-url", proxy.URL)
	r.Write("user:suspended user skill:s", "user:lapsed user skill:s")
	const stays = "user:stays member team:b"
	r.Apply(
		rig.Grant("user:unset owner agent:a"),
		rig.Grant("user:suspended reader agent:a"),
		rig.Grant(anne),
		rig.Grant(bob),
		rig.Roles("a", events.RoleMember, "user:guest"),
		rig.Roles("b", events.RoleMember, "user:leaver", "user:stays"),
	)
	bulk, letGo := stuckBacklog(t, r, proxy)

	began := time.Now()
	guest := rig.Roles("a", events.RoleMember, "user:guest")
	guest.Members[0].ExpiresAt = lapsed
	// A time in the future counts as the arrival of the first part.
	future := began.Add(time.Hour)
	wait := r.Request(r.Messages(append(timedNow(
		setOf("agent:a", "owner"),
		statusOf("user:suspended", events.StatusSuspended),
		until(lapsed, anne),
		until(lapsed, "user:lapsed user skill:s"),
		until(began.Add(time.Second), bob),
		guest,
	), rig.At(future, partOfTeam("b", 2, 2)), rig.At(future, partOfTeam("b", 1, 2, "user:stays")),
	)...)...)

	r.Reaches(stays)
	r.Announced(began)
	letGo()
	for _, receipt := range wait() {
		assert.Equal(t, events.Receipt{ID: receipt.ID, Outcome: events.Applied}, receipt)
	}
	r.Drained()
	r.Holds(append(bulk, stays)...)
}

func TestARemovalPassesAnImportThatLooksLikeRemovals(t *testing.T) {
	r := newRig(t)
	proxy := faults.NewHTTP(t, r.OpenFGA)
	r.Start("--openfga-url", proxy.URL)
	r.Apply(rig.Grant(anne), ownedBy("x", "user:old"))
	holdAll(t, proxy, "write", "knowledge_base:bulk")
	backlog := make([]events.Event, 55_000)
	for i := range backlog {
		id := "bulk" + strconv.Itoa(i%10)
		backlog[i] = rig.Now(ownedBy(id, "user:importer"))
	}
	r.Post(backlog...)

	r.Post(rig.Now(rig.Revoke(anne)), rig.Now(ownedBy("x", "user:new")))

	r.Eventually(func(t *assert.CollectT) {
		assert.NotContains(t, r.Tuples(), anne)
		assert.NotContains(t, r.Tuples(), "user:old owner knowledge_base:x")
	})
}

func TestADemotionPassesItsPromotionInTheBacklog(t *testing.T) {
	r := newRig(t)
	proxy := faults.NewHTTP(t, r.OpenFGA)
	r.Start("--openfga-url", proxy.URL)
	stuckBacklog(t, r, proxy)

	r.Post(rig.Now(rig.Roles("a", events.RoleAdmin, "user:demoted")))
	r.Post(rig.Now(rig.Roles("a", events.RoleMember, "user:demoted")))

	l := ledger.Open(r.Broker)
	defer l.Close()
	require.NoError(t, l.Load(t.Context()))
	r.Eventually(func(t *assert.CollectT) {
		l.Read(func(v projection.View) {
			assert.True(t, v.Judge(rig.Key("user:demoted member team:a")).Present)
		})
	})
}

func TestAReceiptWaitsForNoOtherEventsFailingTuple(t *testing.T) {
	r := newRig(t)
	proxy := faults.NewHTTP(t, r.OpenFGA)
	proxy.On("write", "user:cursed", answer500)
	r.Start().Stop()
	// They are one batch, and each of them calls for the link.
	r.Post(
		rig.Now(rig.Grant("user:first reader agent:a")),
		rig.Now(rig.Grant("user:cursed reader knowledge_base:x")),
	)
	others := numbered("user:u%d reader knowledge_base:x", 0, 20)
	var grants []events.Event
	for _, text := range others {
		grants = append(grants, rig.Now(rig.Grant(text)))
	}
	wait := r.Request(r.Messages(grants...)...)

	r.Start("--openfga-url", proxy.URL)
	wait()

	answered := append(others, link("x"))
	assert.Subset(t, r.Tuples(), answered)
	r.Reaches(append(answered, "user:first reader agent:a")...)
}

func TestASweepThatKeepsFailingHoldsUpNoLaterEvent(t *testing.T) {
	r := newRig(t)
	proxy := faults.NewHTTP(t, r.OpenFGA)
	r.Start("--openfga-url", proxy.URL)
	var first atomic.Pointer[time.Time]
	proxy.On("read", "user:gone", func(c faults.Call) {
		first.CompareAndSwap(nil, new(time.Now()))
		answer500(c)
	})
	deleted := submit(r, events.ResourceDeleted{Resource: "user:gone"})
	// After five seconds, a replica that gets nowhere has stopped fetching.
	r.Eventually(func(t *assert.CollectT) {
		assert.True(t, first.Load() != nil && time.Since(*first.Load()) > 5*time.Second)
	})

	r.Apply(rig.Grant(anne))
	proxy.Heal()
	deleted()
}

func TestAReplicaCutOffFromOpenFGALetsGoThoughEventsKeepComing(t *testing.T) {
	r := newRig(t)
	proxy := faults.NewHTTP(t, r.OpenFGA)
	r.Start("--openfga-url", proxy.URL, "--ack-wait", "1s")
	r.Apply(rig.Grant(anne))
	failed := make(chan struct{})
	fail := sync.OnceFunc(func() { close(failed) })
	proxy.On("write", "", func(c faults.Call) {
		fail()
		c.Answer(503, "{}")
	})
	r.Post(rig.Now(rig.Revoke(anne)))
	<-failed

	r.Start("--ack-wait", "1s")
	r.Eventually(func(t *assert.CollectT) {
		r.Post(rig.Now(rig.Grant(bob)))
		assert.NotContains(t, r.Tuples(), anne)
		info, err := r.Broker.ConsumerInfo(context.Background())
		require.NoError(t, err)
		assert.GreaterOrEqual(t, info.AckFloor.Stream, uint64(2))
	})
}

func TestAnEventThatOvertakesItsOriginalKeepsTheFirstTime(t *testing.T) {
	r := newRig(t)
	proxy := faults.NewHTTP(t, r.OpenFGA)
	r.Start("--openfga-url", proxy.URL)
	const witness = "user:witness reader agent:a"
	r.Apply(rig.Grant(witness))
	bulk, letGo := stuckBacklog(t, r, proxy)

	original := rig.At(time.Time{}, rig.Grant(bob))
	r.Post(original)
	waitForAnne := submit(r, rig.Grant(anne))
	overtaker := original
	overtaker.Data = rig.Revoke(anne)
	r.Post(overtaker, rig.Now(rig.Revoke(witness)))
	r.Reaches()

	letGo()
	require.Equal(t, events.Applied, waitForAnne()[0].Outcome)
	r.Drained()
	r.Holds(append(bulk, anne, bob)...)
}

func TestARevokesReceiptWaitsForTheGrantThatItOvertook(t *testing.T) {
	r := newRig(t)
	proxy := faults.NewHTTP(t, r.OpenFGA)
	w := r.Start("--openfga-url", proxy.URL)
	held, letLand := holdWrite(t, proxy, "user:stays")
	joined := submit(r, rig.Roles("a", events.RoleMember, "user:stays", "user:leaver"))
	<-held

	left := submit(r, rig.Roles("a", events.RoleNone, "user:leaver"))
	w.Counts("tuplesync_tuples_deleted_total", 1)
	r.Apply(rig.Revoke(anne))
	const applied = `tuplesync_events_total{outcome="applied",type="team-membership-changed"}`
	assert.LessOrEqual(t, w.Metric(applied), 0.0, "a later revoke is answered, and this one is not")

	letLand()
	assert.Equal(t, events.Applied, left()[0].Outcome)
	r.Holds("user:stays member team:a")
	joined()
}

func TestARevokePassesALargeDeletionAndAGrantDoesNot(t *testing.T) {
	for name, hold := range map[string]struct{ call, holding string }{
		"its deletes": {"write", "user:reader"},
		"its sweep":   {"read", "knowledge_base:x"},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t)
			proxy := faults.NewHTTP(t, r.OpenFGA)
			r.Start("--openfga-url", proxy.URL)
			r.Apply(sharedWith("x", numbered("user:reader%d", 0, 600)...), rig.Grant(anne))
			held, letGo := holdAll(t, proxy, hold.call, hold.holding)
			deleted := submit(r, events.DatasourceDeleted{DatasourceID: "x"})
			<-held

			granted := submit(r, rig.Grant(bob))
			r.Apply(rig.Revoke(anne))
			assert.NotContains(t, r.Tuples(), anne)
			assert.NotContains(t, r.Tuples(), bob)

			letGo()
			deleted()
			granted()
			r.Holds(bob)
		})
	}
}

func TestATupleThatAlwaysFailsBacksOffAlone(t *testing.T) {
	const cursed = "user:cursed reader agent:a"
	actions := map[string]events.Data{"write": rig.Grant(cursed), "delete": rig.Revoke(cursed)}
	for action, data := range actions {
		t.Run(action, func(t *testing.T) {
			r := newRig(t)
			proxy := faults.NewHTTP(t, r.OpenFGA)
			w := r.Start("--openfga-url", proxy.URL, "--ack-wait", "1s")
			leaving := numbered("user:old%d reader agent:a", 0, 60)
			coming := numbered("user:new%d reader agent:a", 0, 60)
			r.Write(leaving...)
			// What the store holds of the cursed tuple, while it fails and afterwards.
			stuck, healed := []string{}, []string{cursed}
			if action == "delete" {
				r.Apply(rig.Grant(cursed))
				stuck, healed = healed, stuck
			}
			proxy.On("write", "user:cursed", func(c faults.Call) {
				c.Answer(500, `{"code": "internal_error", "message": "only this one"}`)
			})

			behind := rig.Now(data)
			wait := r.Request(r.Messages(behind)...)
			var others []events.Data
			for i := range leaving {
				others = append(others, rig.Revoke(leaving[i]), rig.Grant(coming[i]))
			}
			r.Apply(others...)
			r.Holds(append(stuck, coming...)...)
			w.Counts("tuplesync_failing_tuples", 1)
			status := r.Exits(0, "status").Out
			for _, text := range []string{cursed, behind.ID, "only this one"} {
				assert.Contains(t, status, text)
			}
			w.Becomes(200)

			proxy.Heal()
			assert.Equal(t, events.Applied, wait()[0].Outcome)
			r.Holds(append(healed, coming...)...)
			assert.Empty(t, r.DeadLetters())
			r.Eventually(func(t *assert.CollectT) {
				assert.Zero(t, w.Metric("tuplesync_failing_tuples"))
			})
		})
	}
}

func TestRevokingAGrantThatAlwaysFailsEndsBoth(t *testing.T) {
	r := newRig(t)
	proxy := faults.NewHTTP(t, r.OpenFGA)
	w := r.Start("--openfga-url", proxy.URL)
	proxy.On("write", `"writes"`, answer500)
	granted := submit(r, rig.Grant(anne))
	w.Counts("tuplesync_failing_tuples", 1)

	r.Apply(rig.Revoke(anne))

	assert.Equal(t, events.Superseded, granted()[0].Outcome)
	r.Holds()
}

func TestAnOutageSplitsNothing(t *testing.T) {
	r := newRig(t)
	proxy := faults.NewHTTP(t, r.OpenFGA)
	w := r.Start("--openfga-url", proxy.URL)
	sizes := make(chan int, 1000)
	proxy.On("write", "", func(c faults.Call) {
		if count := strings.Count(c.Text, "user:u"); count > 0 {
			sizes <- count
		}
		answer500(c)
	})

	wait := submit(r, sharedWith("x", numbered("user:u%d", 0, 50)...))

	for range 4 {
		assert.Equal(t, 50, <-sizes)
	}
	assert.Zero(t, w.Metric("tuplesync_failing_tuples"))
	proxy.Heal()
	wait()
}

func TestAnEventWritesOnlyWhatItChanges(t *testing.T) {
	r := newRig(t)
	w := r.Start()
	const written, deleted = "tuplesync_tuples_written_total", "tuplesync_tuples_deleted_total"
	r.Apply(events.DatasourceDeleted{DatasourceID: "x"})
	r.Apply(sharedWith("x", numbered("user:u%d", 0, 50)...))
	w.Stop()
	w = r.Start()
	w.Counts("tuplesync_ledger_facts", 50)

	facts := w.Metric("tuplesync_ledger_facts")

	for range 20 {
		r.Send(rig.At(time.Time{}, events.DatasourceCreated{DatasourceID: "x"}))
	}
	assert.Equal(t, 20.0, w.Metric(written), "the link, which each of them names")
	assert.Contains(t, r.Exits(0, "status").Out, fmt.Sprintf("%d facts", int(facts)))

	for _, creator := range numbered("user:c%d", 0, 30) {
		r.Apply(createdBy("x", creator))
	}
	assert.Equal(t, 29.0, w.Metric(deleted), "each creator is displaced once")
	readers := numbered("user:u%d reader knowledge_base:x", 0, 50)
	r.Holds(append(readers, link("x"), "user:c29 owner knowledge_base:x")...)
}

func TestALateWriteIsFoundAmongManyUnderRecheck(t *testing.T) {
	r := newRig(t)
	w := r.Start()
	members := numbered("user:u%d", 0, 1500)
	r.Apply(rig.Roles("a", events.RoleNone, members...))
	l := ledger.Open(r.Broker)
	defer l.Close()
	for part := range slices.Chunk(members, 100) {
		var attempts []ledger.Attempt
		for _, member := range part {
			key := rig.Key(member + " member team:a")
			attempts = append(attempts, ledger.Attempt{Key: key, State: "+"})
		}
		require.NoError(t, l.NewRecord().Store(t.Context(), attempts))
	}
	w.Counts("tuplesync_unconfirmed_writes", 15)

	landing := time.Now()
	r.Write(numbered("user:u%d member team:a", 700, 100)...)
	r.Write("user:u1499 member team:a")

	r.Reaches()
	r.Announced(landing)
}
