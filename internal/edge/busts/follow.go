// Package busts follows the cache-bust stream without ever missing one silently.
package busts

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nuid"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/edge/broker"
)

// maxLag is how many busts a listener may be behind. Past that it would serve stale
// answers while it catches up, and dropping everything is both safer and cheaper.
const maxLag = 1000

// errTooSlow ends a follower that fell behind. It has been told to drop everything.
var errTooSlow = errors.New("the listener is too far behind the cache-busts")

// Bust is one bust, and the cursor that resumes after it.
type Bust struct {
	events.BustEvent
	Cursor string
}

// Follower yields every bust after a cursor, or one with All set in place of any that it cannot.
type Follower struct {
	broker  *broker.Broker
	reader  *broker.Reader
	storeID string
	// epoch tells this stream from an earlier one with the same sequences.
	epoch string
	last  uint64
	flush bool
	slow  bool

	lost chan nats.Status
}

// Follow starts after a cursor, which may be "". storeID goes into the busts that it makes itself.
func Follow(ctx context.Context, b *broker.Broker, cursor, storeID string) (*Follower, error) {
	f := &Follower{broker: b, storeID: storeID, lost: b.Conn.StatusChanged(nats.RECONNECTING, nats.DISCONNECTED, nats.CLOSED)}
	info, err := b.StreamInfo(ctx, b.BustStream())
	if err == nil {
		f.epoch = strconv.FormatInt(info.Created.UnixMilli(), 36)
		text, sameStream := strings.CutPrefix(cursor, f.epoch+"-")
		last, parseErr := strconv.ParseUint(text, 10, 64)
		state := info.State
		if f.last = last; !sameStream || parseErr != nil || last > state.LastSeq || last+1 < state.FirstSeq || state.LastSeq-last > maxLag {
			f.last, f.flush = state.LastSeq, true
		}
		f.reader, err = b.NewReader(ctx, b.BustStream(), "", f.last+1)
	}
	if err != nil {
		b.Conn.RemoveStatusListener(f.lost)
		return nil, err
	}
	go func() {
		// The reader would wait quietly for the connection to return.
		<-f.lost
		f.reader.Close()
	}()
	return f, nil
}

// Next waits for the next bust. After an error, busts may be missed until the next Follow.
func (f *Follower) Next(ctx context.Context) (Bust, error) {
	switch {
	case f.flush:
		f.flush = false
		return f.everything(), nil
	case f.slow:
		return Bust{}, errTooSlow
	}
	m, err := f.reader.Next(ctx)
	if err != nil {
		return Bust{}, fmt.Errorf("follow the cache-busts: %w", err)
	}
	missed := m.Sequence != f.last+1
	f.last = m.Sequence
	if f.slow = f.reader.Pending > maxLag; f.slow {
		f.last += f.reader.Pending
	}
	bust := Bust{Cursor: f.cursor()}
	if readable := bust.UnmarshalJSON(m.Body) == nil; missed || f.slow || !readable {
		return f.everything(), nil
	}
	return bust, nil
}

func (f *Follower) cursor() string { return f.epoch + "-" + strconv.FormatUint(f.last, 10) }

func (f *Follower) everything() Bust {
	return Bust{Cursor: f.cursor(), BustEvent: events.BustEvent{
		ID: nuid.Next(), Source: "tuplesync", Time: time.Now(), Data: events.Bust{StoreID: f.storeID, All: true},
	}}
}

// Close releases the follower.
func (f *Follower) Close() {
	f.broker.Conn.RemoveStatusListener(f.lost)
	f.reader.Close()
}
