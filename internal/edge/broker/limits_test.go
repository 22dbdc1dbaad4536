package broker

import (
	"fmt"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/events"
)

func TestOnlyAnAckThatNamesAMessageCountsAsStored(t *testing.T) {
	b := &Broker{Names: Names{Namespace: "t", Domain: "hub"}}
	result := func(ack jetstream.PubAck, proven bool) Result {
		return b.resultOf(&publication{ack: &ack, proven: proven})
	}
	duplicate := jetstream.PubAck{Sequence: 7, Domain: "hub", Duplicate: true}
	assert.Equal(t, Result{Sequence: 7}, result(duplicate, true))
	assert.ErrorIs(t, result(duplicate, false).Err, errNotStored)
	assert.ErrorIs(t, result(jetstream.PubAck{Domain: "hub"}, false).Err, errNotStored)
	assert.ErrorContains(t, result(jetstream.PubAck{Sequence: 7, Domain: "leaf"}, false).Err,
		"NATS_JETSTREAM_DOMAIN")
}

func TestADomainIsOneToken(t *testing.T) {
	for _, good := range []string{"", "hub", "eu-1_A", "zürich"} {
		assert.NoError(t, Settings{Namespace: "t", Domain: good}.Check())
	}
	for _, bad := range []string{"$JS.hub.API", "a b", "*", ">", "hub\n"} {
		assert.ErrorContains(t, Settings{Namespace: "t", Domain: bad}.Check(), "JETSTREAM_DOMAIN")
	}
}

func TestVersionsAreComparedAsNumbers(t *testing.T) {
	for _, old := range []string{"1.4.1", "2.9.25", "2.10.4", "2.10.0-beta.46"} {
		assert.True(t, isTooOld(old), old)
	}
	for _, good := range []string{OldestVersion, "2.10.29", "2.11.0-RC.1", "3.0.0", ""} {
		assert.False(t, isTooOld(good), good)
	}
	assert.NotNil(t, hostProblem(&jetstream.StreamInfo{}))
	assert.Nil(t, hostProblem(&jetstream.StreamInfo{TimeStamp: arrival}))
}

func TestSizesAreReadWithOrWithoutAUnit(t *testing.T) {
	for text, want := range map[string]ByteSize{
		"": 0, "0": 0, "1048576": 1 << 20, "9000B": 9000,
		"500MB": 500e6, "2GiB": 2 << 30, "2 gi": 2 << 30, "1T": 1e12,
	} {
		var size ByteSize
		require.NoError(t, size.UnmarshalText([]byte(text)))
		assert.Equal(t, want, size, text)
	}
	for _, bad := range []string{"-1", "GiB", "1.5GiB", "1e9", "1,000", "3PB", "9999999999TiB"} {
		assert.ErrorContains(t, new(ByteSize).UnmarshalText([]byte(bad)), "not a size", bad)
	}
}

func TestAStreamThatWasUsedNeverShrinks(t *testing.T) {
	resizes := func(given, has int64, last uint64, wanted int64) bool {
		info := &jetstream.StreamInfo{State: jetstream.StreamState{LastSeq: last}}
		if given > 0 {
			info.Config = sized(info.Config, given)
		}
		info.Config.MaxBytes = has
		return needsResize(info, wanted)
	}
	assert.True(t, resizes(100, 100, 1, 200))
	assert.True(t, resizes(100, 100, 0, 50), "it was never used")
	assert.False(t, resizes(100, 100, 1, 50))
	assert.False(t, resizes(100, 100, 0, 0), "the setting is absent")
	assert.False(t, resizes(0, 100, 1, 200), "an operator made it")
	assert.False(t, resizes(100, 300, 1, 200), "an operator raised it")
	assert.False(t, resizes(100, -1, 1, 200), "an operator lifted the limit")
	assert.False(t, resizes(100, 50, 1, 100), "an operator lowered it")
}

func TestTheBustsThatFitCoverTheWhole(t *testing.T) {
	const room = 500
	decode := func(bust events.Bust, room int) (sum events.Bust, parts int) {
		bodies, err := encodeBust(bust, "", room)
		require.NoError(t, err)
		for _, body := range bodies {
			var part events.BustEvent
			require.NoError(t, part.UnmarshalJSON(body))
			assert.LessOrEqual(t, len(body), room)
			assert.LessOrEqual(t, len(part.Data.Subjects), maxBustSubjects)
			assert.Equal(t, bust.StoreID, part.Data.StoreID)
			sum.StoreID = part.Data.StoreID
			sum.All = sum.All || part.Data.All
			sum.Subjects = append(sum.Subjects, part.Data.Subjects...)
			sum.Types = append(sum.Types, part.Data.Types...)
		}
		return sum, len(bodies)
	}
	whole := events.Bust{StoreID: "s"}
	_, parts := decode(whole, room)
	assert.Zero(t, parts)

	for i := range 2000 {
		whole.Subjects = append(whole.Subjects, fmt.Sprintf("user:%d", i))
	}
	whole.Types = whole.Subjects[:100]
	sum, _ := decode(whole, room)
	assert.Equal(t, whole, sum)
	sum, parts = decode(whole, 1<<20)
	assert.Equal(t, whole, sum)
	assert.Equal(t, 3, parts)

	sum, _ = decode(events.Bust{Subjects: []string{strings.Repeat("a", room)}}, room)
	assert.True(t, sum.All)
}

func TestADeadLetterFitsASmallLimit(t *testing.T) {
	const limit = 2048
	long := strings.Repeat("x", 4000)
	original := Message{Subject: long, Header: nats.Header{"ce-id": {long}}, Body: []byte(long)}
	letter := DeadLetter{Original: original, Reason: long, Merged: true, TakesAccess: true}
	assert.LessOrEqual(t, sizeOf(letter.encode("t.dead-letter", limit)), limit)
}

func TestPullsShrinkWithEachReconnectionAndGrowAgain(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var budget pullBudget
		assert.Equal(t, 4<<20, budget.bytes(0))
		assert.Equal(t, 1<<20, budget.bytes(1))
		assert.Equal(t, 1<<20, budget.bytes(1), "another puller saw the same reconnection")
		for reconnects := range uint64(9) {
			budget.bytes(reconnects)
		}
		assert.Equal(t, 16<<10, budget.bytes(9))
		time.Sleep(regrowAfter + time.Second)
		assert.Equal(t, 64<<10, budget.bytes(9))
	})
}
