package ledger

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/nats-io/nats.go"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/internal/base/retry"
	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/core/rules"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
	"github.com/tuplesync/tuplesync/internal/edge/broker"
)

// fedLedger has no watch. A test gives it the bucket's messages.
type fedLedger struct {
	*Ledger
	sequence uint64
}

func newFedLedger() *fedLedger {
	return &fedLedger{Ledger: newLedger(&broker.Broker{Names: broker.Names{Namespace: "t"}})}
}

func (l *fedLedger) feed(key string, body []byte, header nats.Header) error {
	l.sequence++
	return l.apply(broker.Message{
		Subject:  "$KV.T_LEDGER." + key,
		Header:   header,
		Body:     body,
		Sequence: l.sequence,
		Arrived:  time.Now(),
	})
}

func (l *fedLedger) set(key string, value any) error {
	body, err := json.Marshal(value)
	if err != nil {
		return err
	}
	return l.feed(key, body, nil)
}

func (l *fedLedger) unset(key string) error { return l.feed(key, nil, l.deletion(key).Header) }

func defaultRules(t *testing.T) string {
	r, err := rules.Load(rules.Default)
	require.NoError(t, err)
	return r.Text
}

var anneReads = fact.Key{
	Kind:     fact.Grant,
	Object:   "agent:a",
	Relation: "reader",
	Subject:  "user:anne",
	Origin:   "manual",
}

func anneAt(at fact.Time, level fact.Level) fact.Fact {
	return fact.Fact{Key: anneReads, Stamp: fact.Stamp{Time: at}, Level: level, Peak: fact.Granted}
}

func TestAFactKeepsItsStoredForm(t *testing.T) {
	l := newFedLedger()
	msg := newUpdateMessage()
	updates := l.updates([]fact.Fact{anneAt(5, fact.Granted)})
	require.NoError(t, l.fill(msg, &updates[0]))
	assert.Equal(t, "$KV.T_LEDGER.f.b5yy-Ah0UwFKsjgIt4pV5w", msg.Subject)
	assert.Equal(t, nats.Header{"Nats-Expected-Last-Subject-Sequence": {"0"}}, msg.Header)
	assert.JSONEq(t, `{
		"k": "grant", "o": "agent:a", "r": "reader", "s": "user:anne", "g": "manual",
		"t": 5, "v": 1, "p": 1
	}`, string(msg.Data))

	assert.NotEqual(t,
		factKey(fact.Key{Object: "ab", Relation: "c"}),
		factKey(fact.Key{Object: "a", Relation: "bc"}))
}

func TestADeadLetterNamesTheFormatThatThisBuildReads(t *testing.T) {
	assert.Equal(t, Format, broker.FormatRead)
}

func TestChurnInABatchIsOneFact(t *testing.T) {
	other := fact.Fact{Key: fact.Key{Kind: fact.Deleted, Object: "agent:b"}}
	batch := []fact.Fact{
		anneAt(1, fact.Granted), other, anneAt(3, fact.Removed), anneAt(2, fact.Granted),
	}
	assert.Equal(t, []fact.Fact{anneAt(3, fact.Removed), other}, fold(batch))
}

func TestOnlyNewsIsWrittenAndAtTheKeysRevision(t *testing.T) {
	l, key := newFedLedger(), factKey(anneReads)
	held, later := anneAt(5, fact.Granted), anneAt(6, fact.Removed)
	require.NoError(t, l.set(key, held))
	assert.Empty(t, l.updates([]fact.Fact{held, anneAt(4, fact.Removed)}))
	want := update{key: key, value: storedFact{Fact: later}, revision: 1}
	assert.Equal(t, []update{want}, l.updates([]fact.Fact{later}))

	// The marker of a compacted fact still holds the key.
	before := l.Version()
	require.NoError(t, l.set(key, storedFact{Fact: fact.Fact{Key: anneReads}, Removed: true}))
	assert.Zero(t, l.Size())
	assert.NotEqual(t, before, l.Version())
	want.revision = 2
	assert.Equal(t, []update{want}, l.updates([]fact.Fact{later}))
}

func TestDamageThatCouldHideARevocationIsTerminal(t *testing.T) {
	l := newFedLedger()
	for name, err := range map[string]error{
		"a deleted fact":   l.unset("f.x"),
		"a deleted header": l.unset(headerKey),
		"an empty fact":    l.set("f.x", struct{}{}),
		"a garbled fact":   l.set("f.x", "text"),
		"a garbled header": l.set(headerKey, "text"),
		"a garbled stage":  l.set("r.1", "text"),
	} {
		require.ErrorContains(t, err, "is damaged", name)
		assert.True(t, retry.IsTerminal(err), name)
	}
	assert.NoError(t, l.set("z.of-a-later-version", "text"))
}

func TestANewerFormatIsRefusedWhateverElseItHolds(t *testing.T) {
	_, err := decodeHeader([]byte(`{"format": 99, "rules": {"now": "an object"}}`))
	require.ErrorContains(t, err, "upgrade it")
	assert.True(t, retry.IsTerminal(err))
}

func TestALedgerBelongsToOneStore(t *testing.T) {
	l := newFedLedger()
	require.NoError(t, l.Header().CheckStore("any"))

	header := Header{Format: Format, StoreID: "A", Rules: defaultRules(t)}
	require.NoError(t, l.set(headerKey, header))
	assert.Equal(t, header.Rules, l.Rules().Text)
	require.NoError(t, l.Header().CheckStore("A"))
	assert.True(t, retry.IsTerminal(l.Header().CheckStore("B")))

	header.StoreID = "B"
	require.ErrorIs(t, l.set(headerKey, header), ErrReplaced)
	l.movingTo = "B"
	require.NoError(t, l.set(headerKey, header))
	assert.Equal(t, "B", l.Header().StoreID)
}

func TestStagesAreKeptOnceAndInOrder(t *testing.T) {
	l := newFedLedger()
	first := Stage{Since: time.Unix(1, 0).UTC(), Rules: defaultRules(t)}
	second := Stage{Since: time.Unix(2, 0).UTC(), Rules: first.Rules}
	for _, stage := range []Stage{second, first, second} {
		require.NoError(t, l.set("r.x", stage))
	}
	assert.Equal(t, []Stage{first, second}, l.Stages())
	assert.True(t, first.Same(second))
	second.KeepFormer = true
	assert.False(t, first.Same(second))
}

func TestARecordIsOpenUntilItIsDeleted(t *testing.T) {
	key := tuple.Key{User: "team:a#member", Relation: "reader", Object: "agent:a"}
	var attempts []Attempt
	for _, state := range []tuple.State{
		{}, {Present: true}, {Present: true, Condition: `{"name":"until"}`},
	} {
		attempts = append(attempts, AttemptOf(tuple.Change{Key: key, State: state}))
	}
	l := newFedLedger()
	record := l.NewRecord()
	values, err := record.encode(attempts, 1<<20)
	require.NoError(t, err)
	require.Len(t, values, 1)
	value, part := values[0], record.parts[0]
	assert.JSONEq(t, `{"name": "`+part.name+`", "attempts": [
		"- team:a#member reader agent:a",
		"+ team:a#member reader agent:a",
		"+89a2a7d863e4811d team:a#member reader agent:a"
	]}`, string(value))

	var told []Write
	l.OnWrite(func(w Write) {
		// This would hang if the lock were still held.
		assert.Len(t, l.Writes(), 1)
		told = append(told, w)
	})
	require.NoError(t, l.feed(l.recordKey(part.slot), value, nil))
	require.NoError(t, l.unset(l.recordKey(part.slot)))
	assert.Empty(t, l.Writes())

	require.Len(t, told, 1)
	name, decoded := told[0].Decode()
	assert.Equal(t, part.name, name)
	assert.Equal(t, attempts, decoded)
	assert.NotEqual(t, part.slot, l.takeSlot())
}

func TestADamagedRecordOrNoteHoldsNothing(t *testing.T) {
	assert.Empty(t, Write{value: []byte("{")}.Attempts())
	assert.Empty(t, Write{value: []byte(`{"attempts": ["+ too short"]}`)}.Attempts())

	l, note := newFedLedger(), Note[[]int]("numbers")
	require.NoError(t, l.set("n.numbers", []int{1}))
	assert.Equal(t, []int{1}, note.Get(l.Ledger).Value)
	require.NoError(t, l.set("n.numbers", []any{1, "two"}))
	assert.Nil(t, note.Get(l.Ledger).Value)
	assert.EqualValues(t, 2, note.Get(l.Ledger).Revision)
}

func TestMemosAreFoundByTheirEvent(t *testing.T) {
	l := newFedLedger()
	for _, key := range []string{"m.7.a", "m.7.b", "m.70.a"} {
		require.NoError(t, l.feed(key, []byte(key), nil))
	}
	assert.ElementsMatch(t, [][]byte{[]byte("m.7.a"), []byte("m.7.b")}, l.Memos(7))
	require.NoError(t, l.unset("m.70.a"))
	assert.Empty(t, l.Memos(70))
	assert.Len(t, l.memos, 1)
}

func TestOnlyAnotherProcessesMarkerIsCompany(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := newFedLedger()
		require.NoError(t, l.feed(syncPrefix+l.ID, nil, nil))
		assert.True(t, l.Alone())
		require.NoError(t, l.feed(syncPrefix+"other", nil, nil))
		assert.False(t, l.Alone())
		time.Sleep(aloneAfter + time.Second)
		assert.True(t, l.Alone())
	})
}

func TestOnlyOldMarkersAreLitter(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := newFedLedger()
		require.NoError(t, l.unset("w.gone.1"))
		require.NoError(t, l.set("w.gone.2", "still open"))
		require.NoError(t, l.set("n.note", 1))
		time.Sleep(litterAge + time.Second)
		require.NoError(t, l.unset("w.recent.1"))
		assert.Empty(t, l.litter(), "NATS's time is not known yet")
		require.NoError(t, l.feed(syncPrefix+l.ID, nil, nil))
		assert.Equal(t, map[string]uint64{"w.gone.1": 1}, l.litter())
	})
}

func TestAfterAGapTheIndexIsWholeOnlyOnceNothingIsPending(t *testing.T) {
	var w watch
	for _, step := range []struct{ sequence, pending, whole uint64 }{
		{1, 9, 1}, {2, 8, 2}, {4, 2, 2}, {5, 1, 2}, {9, 0, 9}, {10, 3, 10},
	} {
		w.advance(step.sequence, step.pending)
		assert.Equal(t, step.whole, w.whole, step)
	}
}

func TestAWaitLastsAsLongAsTheReaderMoves(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := &watch{waiters: map[chan struct{}]uint64{}}
		w.wrap = func(_ string, err error) error { return err }
		go func() {
			for sequence := range uint64(5) {
				time.Sleep(watchPatience * 3 / 4)
				w.update(func(w *watch) { w.advance(sequence+1, 1) })
			}
		}()
		require.NoError(t, w.reach(t.Context(), 5))
		require.ErrorContains(t, w.reach(t.Context(), 6), "NATS sends nothing")
		w.unopened = errors.New("maximum consumers limit reached")
		require.ErrorIs(t, w.reach(t.Context(), 6), w.unopened)

		ended, cancel := context.WithCancel(t.Context())
		cancel()
		require.ErrorIs(t, w.reach(ended, 6), context.Canceled)
		assert.Empty(t, w.waiters)

		w.failure = errors.New("damaged")
		assert.ErrorIs(t, w.reach(t.Context(), 1), w.failure)
	})
}
