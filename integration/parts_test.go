package integration

import (
	"math/rand/v2"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/testkit/rig"
	"github.com/tuplesync/tuplesync/internal/testkit/servers"
)

func partOfTeam(team string, number, count int, subjects ...string) events.Data {
	data := rig.Roles(team, events.RoleMember, subjects...)
	data.Complete, data.Part = true, events.Part{Number: number, Count: count}
	return data
}

// shuffledParts makes the complete list of a team, with some members in each part.
func shuffledParts(team string, members []string, size int) (parts []events.Event) {
	at := rig.Now(nil).Time
	chunks := slices.Collect(slices.Chunk(members, size))
	for _, i := range rand.New(rand.NewPCG(1, 2)).Perm(len(chunks)) {
		parts = append(parts, rig.At(at, partOfTeam(team, i+1, len(chunks), chunks[i]...)))
	}
	return parts
}

func TestALargeTeamInShuffledParts(t *testing.T) {
	for name, size := range map[string]int{"12,000": 12_000, "100,000": 100_000} {
		t.Run(name, func(t *testing.T) {
			if size > 12_000 && os.Getenv("TUPLESYNC_TEST_LARGE") == "" {
				t.Skip("it takes a minute: set TUPLESYNC_TEST_LARGE=1, as `make test-all` does")
			}
			t.Parallel()
			r := rigOnOwnOpenFGA(t, servers.OpenFGA{})
			w := r.Start()
			members := numbered("user:u%d", 0, size)
			leavers := size / 100

			for _, parts := range [][]events.Event{
				shuffledParts("t", members, events.MaxListItems),
				shuffledParts("t", members[leavers:], 500),
			} {
				for _, receipt := range r.Send(parts...) {
					want := events.Receipt{ID: receipt.ID, Outcome: events.Applied}
					assert.Equal(t, want, receipt)
				}
			}

			// Each list writes its members once, but a busy store makes some calls repeat.
			assert.Less(t, w.Metric("tuplesync_tuples_written_total"), 2.5*float64(size))
			r.Holds(numbered("user:u%d member team:t", leavers, size-leavers)...)
		})
	}
}

func TestARejectedPartLeavesItsListUnfinished(t *testing.T) {
	r := newRig(t)
	r.Start()
	const leaver, joiner = "user:leaver member team:t", "user:joiner member team:t"
	r.Apply(rig.Roles("t", events.RoleMember, "user:leaver"))
	first := rig.Now(partOfTeam("t", 1, 2, "user:joiner"))

	receipts := r.Send(first, rig.At(first.Time, partOfTeam("t", 2, 2, "user:x", "agent:a")))
	assert.Equal(t, events.Applied, receipts[0].Outcome)
	assert.Contains(t, receipts[1].Error, "data.members[1].subject")
	r.Holds(leaver, joiner)

	mended := rig.At(first.Time, partOfTeam("t", 2, 2))
	add, remove := dryRun(t, r, mended)
	assert.Equal(t, [][]string{nil, {leaver}}, [][]string{add, remove})
	r.Send(mended)
	r.Holds(joiner)
}

func TestARevokeBetweenPartsThatAreTimedAheadStays(t *testing.T) {
	r := newRig(t)
	r.Start()
	future := time.Now().Add(time.Hour)

	r.Send(rig.At(future, partOfTeam("t", 1, 2, "user:anne")))
	r.Apply(rig.Roles("t", events.RoleNone, "user:bob"))
	r.Send(rig.At(future, partOfTeam("t", 2, 2, "user:bob")))

	r.Holds("user:anne member team:t")
}

func TestTheLastPartsReceiptFollowsTheLeaversOnAnyReplica(t *testing.T) {
	r := newRig(t)
	for range 3 {
		r.Start()
	}
	for _, team := range numbered("t%d", 0, 10) {
		members := numbered("user:u%d", 0, 30)
		r.Apply(rig.Roles(team, events.RoleMember, members...))
		// Events that are stored one by one are spread over the replicas.
		var waits []func() []events.Receipt
		for _, part := range shuffledParts(team, members[:3], 1) {
			waits = append(waits, r.Request(r.Messages(part)...))
		}

		warnings := waits[2]()[0].Warnings.All()
		assert.False(t, r.Allows("user:u29 member team:"+team))
		require.Len(t, warnings, 1)
		assert.Contains(t, warnings[0].Message, "27 of the 30")
		assert.Empty(t, slices.Concat(waits[0]()[0].Warnings.All(), waits[1]()[0].Warnings.All()))
	}
}

func TestTheLastPartWaitsForOneThatADeadReplicaHolds(t *testing.T) {
	r := newRig(t)
	w := r.Start("--ack-wait", "3s")
	members := numbered("user:u%d", 0, 30)
	r.Apply(rig.Roles("t", events.RoleMember, members...), partOfTeam("other", 1, 1))
	r.Drained()
	w.Stop()
	parts := shuffledParts("t", members[:2], 1)
	r.Post(parts[0])
	durable := must(r.Broker.JS.Consumer(t.Context(), r.Broker.EventStream(), r.Namespace))
	must(durable.Next())
	last := r.Request(r.Messages(parts[1])...)

	r.Start("--ack-wait", "3s")
	warnings := last()[0].Warnings.All()

	r.Holds("user:u0 member team:t", "user:u1 member team:t")
	require.Len(t, warnings, 1)
	assert.Contains(t, warnings[0].Message, "28 of the 30")
}
