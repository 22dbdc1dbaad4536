package history

import (
	"testing"
	"time"

	"github.com/nats-io/nats.go/jetstream"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/internal/edge/broker"
	"github.com/tuplesync/tuplesync/internal/edge/ledger"
)

var noon = time.Date(2026, 3, 1, 12, 0, 0, 0, time.UTC)

func TestMaxKeepsTheTimeOfTheFurtherMerge(t *testing.T) {
	a := Position{Floor: 7, Merged: 8, MergedAt: noon.Add(time.Hour)}
	b := Position{Floor: 3, Merged: 9, MergedAt: noon}
	want := Position{Floor: 7, Merged: 9, MergedAt: noon}
	assert.Equal(t, want, a.Max(b))
	assert.Equal(t, want, b.Max(a))
}

func TestWhichFormatsClearancesAreLost(t *testing.T) {
	second, third := ledger.Clearance{Format: 2}, ledger.Clearance{Format: 3}
	lostSecond := ledger.Clearance{Format: 2, Lost: true}
	assert.Equal(t, 3, lostFormat(nil, 3))
	assert.Equal(t, 3, lostFormat([]ledger.Clearance{second}, 3))
	assert.Equal(t, 2, lostFormat([]ledger.Clearance{lostSecond, third}, 3))
	assert.Zero(t, lostFormat([]ledger.Clearance{third}, 3))
}

func TestAPositionKnowsAnotherStream(t *testing.T) {
	stream := func(created, first time.Time, last uint64) *jetstream.StreamInfo {
		state := jetstream.StreamState{Msgs: last, LastSeq: last, FirstTime: first}
		return &jetstream.StreamInfo{Created: created, State: state}
	}
	before, after := noon.Add(-time.Hour), noon.Add(time.Hour)
	p := Position{Floor: 4, Merged: 5, MergedAt: noon}
	assert.False(t, p.Outside(stream(before, before, 5)), "the same stream")
	assert.False(t, p.Outside(stream(before, after, 9)), "its old events have expired")
	assert.False(t, p.Outside(stream(after, before, 9)), "it was restored with its events")
	assert.True(t, p.Outside(stream(before, before, 4)), "it ends too soon")
	assert.True(t, p.Outside(stream(after, after, 9)), "it was recreated, and has grown")
	assert.False(t, Position{}.Outside(stream(after, after, 9)), "nothing was read yet")
}

func TestAStreamSaysWhatItHasLost(t *testing.T) {
	for want, state := range map[string]jetstream.StreamState{
		"":                                      {FirstSeq: 1, LastSeq: 9, Msgs: 9},
		"events 1 to 3 have left the stream":    {FirstSeq: 4, LastSeq: 9, Msgs: 6},
		"2 events were deleted from the stream": {FirstSeq: 1, LastSeq: 9, Msgs: 7},
	} {
		assert.Equal(t, want, StreamGap(&jetstream.StreamInfo{State: state}))
	}
	var empty jetstream.StreamInfo
	assert.Empty(t, StreamGap(&empty))
	empty.Config.Metadata = map[string]string{restartedKey: "true"}
	assert.Contains(t, StreamGap(&empty), "was recreated")
}

func TestHolesAreTheSequencesThatAScanSkips(t *testing.T) {
	found := holes{next: 3}
	for _, sequence := range []uint64{4, 5, 9, 10} {
		found.reach(sequence)
	}
	assert.Equal(t, holes{next: 11, count: 4, last: 8}, found)
}

func TestTheJournalReadsItsEntries(t *testing.T) {
	var read journal
	take := func(kind string, sequence uint64, body string) error {
		message := broker.Message{Sequence: sequence, Arrived: noon, Body: []byte(body)}
		return read.take(kind, message)
	}
	require.NoError(t, take("rules", 1, `{"rules": "a"}`))
	require.NoError(t, take("rules", 2, `{"rules": "b", "since": "2026-03-01T11:00:00Z"}`))
	require.NoError(t, take("position.17", 3, `{"floor": 4, "merged": 5}`))
	require.NoError(t, take("of-a-newer-version", 4, "anything"))

	require.Len(t, read.stages, 2)
	assert.Equal(t, noon, read.stages[0].Since, "a stage with no time has that of its arrival")
	assert.Equal(t, noon.Add(-time.Hour), read.stages[1].Since.UTC())
	assert.EqualValues(t, 2, read.lastStage)
	assert.Equal(t, []Position{{Floor: 4, Merged: 5}}, read.positions)
	assert.Error(t, take("doubts", 5, "{"))
}
