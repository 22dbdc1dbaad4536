package expiry

import (
	"errors"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/rs/zerolog"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
	"github.com/tuplesync/tuplesync/internal/observe/health"
	"github.com/tuplesync/tuplesync/internal/observe/metrics"
	"github.com/tuplesync/tuplesync/internal/testkit/scene"
)

// addExpiring puts some facts that expire at one instant in an index.
func addExpiring(facts *fact.Index, at fact.Time, count int) {
	for i := range count {
		key := fact.Key{
			Kind:     fact.Grant,
			Object:   fmt.Sprint("agent:a", at),
			Relation: "reader",
			Subject:  fmt.Sprint("user:u", i),
		}
		facts.Merge(fact.Fact{Key: key, Level: fact.Granted, Expires: at})
	}
}

func TestWhatFollowsACrowdHasItsOwnSpan(t *testing.T) {
	facts := fact.NewIndex()
	for at, count := range map[fact.Time]int{5: 1, 10: 1, 20: 2 * crowd, 21: 1, 31: 1} {
		addExpiring(facts, at, count)
	}
	p := progress{Through: 5}
	p.claim(facts, 30)
	want := []span{{From: place{At: 10}, Until: 20}, {From: place{At: 21}, Until: 30}}
	require.Equal(t, progress{Through: 30, Open: want}, p)
	assert.Len(t, p.Open[0].places(facts), 2*crowd+1)

	p.claim(facts, 30)
	assert.Equal(t, want, p.Open, "nothing is claimed twice")
}

func TestAShortenedNoteLosesNothing(t *testing.T) {
	facts := fact.NewIndex()
	var p progress
	for at := fact.Time(1); at <= 3*maxSpans; at++ {
		addExpiring(facts, at, 1)
		p.claim(facts, at)
	}
	stored := p.shortened()
	assert.Len(t, stored.Open, maxSpans)
	covered := 0
	for _, s := range stored.Open {
		covered += len(s.places(facts))
	}
	assert.Equal(t, 3*maxSpans, covered)
}

func TestATakeoverGoesOnFromTheFirstUnfinishedBatch(t *testing.T) {
	facts := fact.NewIndex()
	const total = 10 * batchFacts
	addExpiring(facts, 10, total)
	whole := span{From: place{At: 10}, Until: 10}
	r := newRemoval(whole, whole.places(facts))
	for range batchesAtOnce {
		require.NotNil(t, r.nextBatch())
	}
	require.Nil(t, r.nextBatch())

	r.batches[0].done.Store(true)
	r.batches[1].stuck.Store(true)
	r.batches[2].done.Store(true)
	require.True(t, r.advance())
	assert.Len(t, r.left.places(facts), total-batchFacts)
	for range 3 {
		assert.NotNil(t, r.nextBatch(), "a stuck batch takes no room")
	}
	assert.Nil(t, r.nextBatch())

	// Another replica has got as far as the last fact.
	last := slices.MaxFunc(whole.places(facts), comparePlaces)
	require.True(t, r.canResume(span{From: last, Until: 10}))
	r.skipTo(last)
	final := r.nextBatch()
	assert.Equal(t, []place{last}, final.facts)
	final.done.Store(true)
	assert.False(t, r.advance())
}

func TestOnlyTuplesThatChangeAreSettled(t *testing.T) {
	expires := time.Unix(100, 0)
	grant := func(user, origin string, expires time.Time) events.GrantChanged {
		return events.GrantChanged{
			Subject: user, Relation: "reader", Resource: "agent:a", Action: events.ActionGrant,
			Origin: origin, ExpiresAt: expires,
		}
	}
	conditional := grant("user:narrowed", "other", time.Time{})
	conditional.Condition = &events.Condition{Name: "until"}
	v := scene.After(t,
		grant("user:goes", "", expires),
		grant("user:backed", "", expires), grant("user:backed", "other", time.Time{}),
		grant("user:narrowed", "", expires), conditional,
		grant("user:deleted", "", expires), events.ResourceDeleted{Resource: "user:deleted"},
		grant("user:renewed", "", expires), grant("user:renewed", "", expires.Add(time.Hour)),
		events.TeamMembershipChanged{Team: "t", Members: []events.Member{
			{Subject: "user:admin", Role: events.RoleAdmin, ExpiresAt: expires},
			{Subject: "user:member", Role: events.RoleMember, ExpiresAt: expires},
		}},
	)
	v.Now = fact.At(expires)
	b := batch{facts: span{From: place{At: 1}, Until: v.Now}.places(v.Facts)}
	assert.ElementsMatch(t, []tuple.Key{
		{User: "user:goes", Relation: "reader", Object: "agent:a"},
		{User: "user:narrowed", Relation: "reader", Object: "agent:a"},
		{User: "user:admin", Relation: "admin", Object: "team:t"},
		{User: "user:admin", Relation: "member", Object: "team:t"},
		{User: "user:member", Relation: "member", Object: "team:t"},
	}, b.tuples(v))
}

func TestAReplicaThatHasStalledRelievesNoOther(t *testing.T) {
	o := &outage{Observer: health.NewBoard(zerolog.Nop(), metrics.New())}
	assert.False(t, o.stalls(2*failingFor), "a slow store is no outage")
	assert.True(t, o.mayRelieve())

	o.Failed("write", errors.New("refused"))
	assert.False(t, o.stalls(failingFor/2), "other calls get through")
	assert.True(t, o.stalls(2*failingFor))
	o.Cleared("write")
	assert.False(t, o.stalls(0))
	assert.False(t, o.mayRelieve())
}
