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
	"github.com/nats-io/nats.go/jetstream"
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
	// last is the sequence of the last bust that was yielded or skipped.
	last uint64
	// flush has Next begin with a bust of everything, since the cursor could not be resumed.
	flush bool
	// slow has Next fail, since the listener fell behind.
	slow bool

	lost chan nats.Status
}

// Follow starts after a cursor, which may be "". The busts that the follower makes itself name
// storeID.
func Follow(ctx context.Context, b *broker.Broker, cursor, storeID string) (*Follower, error) {
	f := &Follower{
		broker:  b,
		storeID: storeID,
		lost:    b.Conn.StatusChanged(nats.RECONNECTING, nats.DISCONNECTED, nats.CLOSED),
	}
	info, err := b.StreamInfo(ctx, b.BustStream())
	if err == nil {
		f.seek(cursor, info)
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

// seek goes to a cursor. If the busts after it cannot all be had, or are too many, it goes to the
// stream's end instead, and the first bust will be one of everything.
func (f *Follower) seek(cursor string, info *jetstream.StreamInfo) {
	f.epoch = strconv.FormatInt(info.Created.UnixMilli(), 36)
	text, sameStream := strings.CutPrefix(cursor, f.epoch+"-")
	last, err := strconv.ParseUint(text, 10, 64)
	state := info.State
	inStream := sameStream && err == nil && last <= state.LastSeq && last+1 >= state.FirstSeq
	if inStream && state.LastSeq-last <= maxLag {
		f.last = last
		return
	}
	f.last = state.LastSeq
	f.flush = true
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
	f.slow = f.reader.Pending > maxLag
	if f.slow {
		f.last += f.reader.Pending
	}
	bust := Bust{Cursor: f.cursor()}
	readable := bust.UnmarshalJSON(m.Body) == nil
	if missed || f.slow || !readable {
		return f.everything(), nil
	}
	return bust, nil
}

func (f *Follower) cursor() string { return f.epoch + "-" + strconv.FormatUint(f.last, 10) }

func (f *Follower) everything() Bust {
	return Bust{Cursor: f.cursor(), BustEvent: events.BustEvent{
		ID:     nuid.Next(),
		Source: "tuplesync",
		Time:   time.Now(),
		Data:   events.Bust{StoreID: f.storeID, All: true},
	}}
}

// Close releases the follower.
func (f *Follower) Close() {
	f.broker.Conn.RemoveStatusListener(f.lost)
	f.reader.Close()
}
