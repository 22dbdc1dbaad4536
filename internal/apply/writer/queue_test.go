package writer

import (
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/internal/core/tuple"
)

// bench drives a queue as the writer does.
type bench struct {
	queue
	done []string
}

func newBench() *bench { return &bench{queue: newQueue()} }

func (b *bench) submit(name string, c class, place uint64, users ...string) {
	job := &Job{remaining: 1, Done: func(map[tuple.Key]error) { b.done = append(b.done, name) }}
	var moved []*entry
	for _, user := range users {
		e, isNew := b.mark(tuple.Key{User: user}, c, Span{First: place, Last: place}, job)
		if isNew {
			moved = append(moved, e)
		}
	}
	b.push(moved, place)
	job.release()
}

func (b *bench) next() []*entry { return b.take(100, false, func(*entry) bool { return false }) }

func (b *bench) land(entries []*entry) {
	for _, e := range entries {
		b.finish(e, nil)
	}
}

func users(prefix string, count int) (all []string) {
	for i := range count {
		all = append(all, fmt.Sprint(prefix, i))
	}
	return all
}

func named(entries []*entry, prefix string) (count int) {
	for _, e := range entries {
		if strings.HasPrefix(e.key.User, prefix) {
			count++
		}
	}
	return count
}

func TestARemovalPassesEarlierGrantsAndNoGrantPassesIt(t *testing.T) {
	b := newBench()
	b.submit("earlier", grant, 1, "earlier")
	b.submit("revoke", removal, 2, "revoked")
	b.submit("later", grant, 3, "later")

	first := b.next()
	require.Equal(t, []tuple.Key{{User: "revoked"}}, keysOf(first))
	assert.Equal(t, []tuple.Key{{User: "earlier"}}, keysOf(b.next()))
	assert.Empty(t, b.next(), "the removal has not landed")
	b.land(first)
	assert.Equal(t, []tuple.Key{{User: "later"}}, keysOf(b.next()))
}

func TestASmallJobDoesNotWaitForALargeOne(t *testing.T) {
	for _, c := range []class{removal, grant} {
		b := newBench()
		b.submit("large", c, 1, users("large", 10_000)...)
		b.next()
		b.submit("small", c, 2, "small")
		assert.Equal(t, 1, named(append(b.next(), b.next()...), "small"))
	}
}

func TestAFloodOfRemovalsDoesNotStarveEarlierGrants(t *testing.T) {
	b := newBench()
	b.submit("grants", grant, 1, users("grant", 1000)...)
	for _, user := range users("revoked", 10_000) {
		b.submit(user, removal, 2, user)
	}
	granted := 0
	for range 2 * grantsTurn {
		granted += named(b.next(), "grant")
	}
	assert.Equal(t, 200, granted)
}

func TestATupleThatIsQueuedTwiceIsWrittenOnceForBoth(t *testing.T) {
	b := newBench()
	b.submit("many", grant, 1, users("u", 500)...)
	b.submit("revoke", removal, 2, "u499")
	first := b.next()
	require.Equal(t, []tuple.Key{{User: "u499"}}, keysOf(first))
	b.land(first)
	written := 0
	for entries := b.next(); len(entries) > 0; entries = b.next() {
		written += len(entries)
		b.land(entries)
	}
	assert.Equal(t, 499, written)
	assert.Equal(t, []string{"revoke", "many"}, b.done)
	assert.Empty(t, b.entries)
	assert.Empty(t, b.gate.holds)
}

func TestARemovalIsSentAtOnceAndDoneOnlyAfterAGrantThatIsStillOut(t *testing.T) {
	b := newBench()
	b.submit("grant", grant, 1, "u")
	out := b.next()
	b.submit("revoke", removal, 2, "u")
	b.land(b.next())
	assert.Empty(t, b.done)

	b.requeue(out[0])
	b.land(b.next())
	assert.Equal(t, []string{"grant", "revoke"}, b.done)
	assert.Empty(t, b.entries)
}

func TestNoGrantPassesARemovalThatAnEarlierWriteCanUndo(t *testing.T) {
	b := newBench()
	b.submit("first move", grant, 1, "old")
	write := b.next()[0]
	b.submit("second move", removal, 2, "old")
	b.submit("second move", grant, 2, "new")
	deletion := b.next()[0]
	b.landed(deletion)
	b.finish(deletion, nil)
	assert.Empty(t, b.next(), "the write is still out")

	write.sent.Present = true
	b.landed(write)
	assert.Empty(t, b.next(), "the write has put the tuple back")

	b.requeue(write)
	require.Equal(t, []tuple.Key{{User: "old"}}, keysOf(b.next()))
	write.sent.Present = false
	b.landed(write)
	assert.Equal(t, []tuple.Key{{User: "new"}}, keysOf(b.next()))
}

func TestAGrantCannotUseAnEarlierPlaceOfItsTuple(t *testing.T) {
	for name, earlier := range map[string][]class{
		"a precaution":             {precaution},
		"a grant that was revoked": {grant, removal},
	} {
		t.Run(name, func(t *testing.T) {
			b := newBench()
			for _, c := range earlier {
				b.submit("earlier", c, 1, "u")
			}
			b.submit("revoke", removal, 2, "revoked")
			b.submit("later", grant, 3, "u")
			revoke := b.next()
			require.Equal(t, []tuple.Key{{User: "revoked"}}, keysOf(revoke))
			assert.Empty(t, b.next())
			b.land(revoke)
			b.land(b.next())
			assert.Len(t, b.done, len(earlier)+2)
			assert.Empty(t, b.entries)
		})
	}
}

func TestASecondRevokeAlsoWaitsForAGrantThatIsStillOut(t *testing.T) {
	b := newBench()
	b.submit("grant", grant, 1, "u")
	b.next()
	b.submit("revoke", removal, 2, "u")
	b.next()
	b.submit("again", removal, 3, "u")
	b.land(b.next())
	assert.Empty(t, b.done)
}
