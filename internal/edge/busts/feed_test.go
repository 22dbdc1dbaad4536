package busts

import (
	"context"
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go/jetstream"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/events"
)

// fill adds busts of one subject up to a sequence, to a feed whose epoch is "z".
func fill(t *testing.T, f *feed, first, last uint64, subject string) {
	for sequence := first; sequence <= last; sequence++ {
		bust := Bust{Cursor: (&position{epoch: "z", last: sequence}).cursor()}
		bust.Data.Subjects = []string{subject}
		require.NoError(t, f.add(sequence, bust))
	}
}

func listenAt(f *feed, cursor string, last uint64) *Listener {
	state := jetstream.StreamState{FirstSeq: 1, LastSeq: last}
	return f.listen(cursor, &jetstream.StreamInfo{Created: time.UnixMilli(35), State: state}, "s")
}

// taken has the cursor of each bust that waits, after "all " if it is one of everything.
func taken(t *testing.T, l *Listener) (all []string, err error) {
	ended, cancel := context.WithCancel(t.Context())
	cancel()
	for {
		notice, err := l.Next(ended)
		if errors.Is(err, context.Canceled) {
			return all, nil
		}
		if err != nil {
			return all, err
		}
		var bust events.BustEvent
		require.NoError(t, bust.UnmarshalJSON(notice.JSON))
		if bust.Data.All {
			notice.Cursor = "all " + notice.Cursor
		}
		all = append(all, notice.Cursor)
	}
}

func TestAListenerResumesOnlyWhereTheFeedHasEveryLaterBust(t *testing.T) {
	f := newFeed(nil, position{epoch: "z", last: 10})
	fill(t, f, 11, 12, "user:a")
	// The stream is two busts ahead of the feed.
	want := map[string][]string{
		"z-10": {"z-11", "z-12", "z-13", "z-14", "z-15"},
		"z-13": {"z-14", "z-15"},
		"z-9":  {"all z-14", "z-15"},
		"":     {"all z-14", "z-15"},
	}
	listeners := map[string]*Listener{}
	for cursor := range want {
		listeners[cursor] = listenAt(f, cursor, 14)
	}
	fill(t, f, 13, 15, "user:a")
	for cursor, l := range listeners {
		got, err := taken(t, l)
		require.NoError(t, err)
		assert.Equal(t, want[cursor], got, cursor)
	}

	f.end(ErrUnproven)
	got, err := taken(t, listeners[""])
	assert.Equal(t, []string{"all "}, got)
	assert.Equal(t, ErrUnproven, err)
}

func TestAFeedIsBoundedAndDropsOnlyTheListenerThatIsBehind(t *testing.T) {
	large := strings.Repeat("x", maxFeedBytes/4)
	for last, subject := range map[uint64]string{maxLag + 1: "user:a", 4: large} {
		f := newFeed(nil, position{epoch: "z"})
		slow, quick := listenAt(f, "z-0", 1), listenAt(f, "z-1", 1)
		fill(t, f, 1, last, subject)

		got, err := taken(t, quick)
		require.NoError(t, err)
		assert.Len(t, got, int(last)-1)
		got, err = taken(t, slow)
		assert.Equal(t, []string{"all " + quick.cursor()}, got)
		assert.Equal(t, errTooSlow, err)
	}
}
