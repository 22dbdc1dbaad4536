package busts

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/tuplesync/tuplesync/internal/edge/broker"
)

// maxFeedBytes bounds a feed of large busts, as maxLag bounds one of small ones.
const maxFeedBytes = 16 << 20

// errTooSlow ends a listener that fell behind.
var errTooSlow = errors.New("the listener is too far behind the cache-busts")

// Notice is a bust that is encoded once for all listeners.
type Notice struct {
	// Cursor is "" if the listener should keep the one that it has.
	Cursor string
	// JSON is on one line, though the bust's publisher may have used several.
	JSON []byte

	sequence uint64
}

func newNotice(sequence uint64, bust Bust) (Notice, error) {
	text, err := bust.MarshalJSON()
	if err != nil {
		return Notice{}, fmt.Errorf("encode a cache-bust: %w", err)
	}
	return Notice{Cursor: bust.Cursor, JSON: text, sequence: sequence}, nil
}

// feed has the latest busts of one follower. Listeners read it at their own pace, so the follower
// waits for none of them.
type feed struct {
	broker *broker.Broker
	epoch  string

	mu sync.Mutex
	// notices covers every bust after the sequence floor.
	notices []Notice
	floor   uint64
	bytes   int
	lost    error
	// changed is closed, and replaced, at each change.
	changed chan struct{}
}

func newFeed(b *broker.Broker, start position) *feed {
	return &feed{broker: b, epoch: start.epoch, floor: start.last, changed: make(chan struct{})}
}

func (f *feed) add(sequence uint64, bust Bust) error {
	notice, err := newNotice(sequence, bust)
	if err != nil {
		return err
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	f.notices = append(f.notices, notice)
	f.bytes += len(notice.JSON)
	for len(f.notices) > maxLag || (f.bytes > maxFeedBytes && len(f.notices) > 1) {
		f.floor = f.notices[0].sequence
		f.bytes -= len(f.notices[0].JSON)
		f.notices[0] = Notice{}
		f.notices = f.notices[1:]
	}
	f.wake()
	return nil
}

func (f *feed) end(lost error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.lost = lost
	f.wake()
}

func (f *feed) wake() {
	close(f.changed)
	f.changed = make(chan struct{})
}

func (f *feed) listen(cursor string, info *jetstream.StreamInfo, storeID string) *Listener {
	l := &Listener{feed: f, storeID: storeID}
	l.seek(cursor, info)
	f.mu.Lock()
	defer f.mu.Unlock()
	if l.last < f.floor {
		l.skipTo(max(info.State.LastSeq, f.floor))
	}
	return l
}

// Listener reads a hub's busts, from one goroutine.
type Listener struct {
	position
	feed    *feed
	storeID string
	// failure has Next fail from now on.
	failure error
}

// Next waits for the next bust. After an error, busts may be missed. Unless the hub was stopped,
// the last bust before an error is one of everything.
func (l *Listener) Next(ctx context.Context) (Notice, error) {
	for l.failure == nil {
		notice, changed, err := l.poll()
		if changed == nil {
			return notice, err
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return Notice{}, ctx.Err()
		}
	}
	return Notice{}, l.failure
}

// poll returns Next's result, or else a channel to wait for.
func (l *Listener) poll() (notice Notice, changed <-chan struct{}, err error) {
	f := l.feed
	f.mu.Lock()
	defer f.mu.Unlock()
	switch {
	case errors.Is(f.lost, context.Canceled):
		return Notice{}, nil, f.lost
	case f.lost != nil:
		l.failure = f.lost
		notice, err = newNotice(l.last, l.everything(l.storeID))
		// It keeps its cursor, since the busts that it misses are still stored.
		notice.Cursor = ""
		return notice, nil, err
	case l.last < f.floor:
		l.failure = errTooSlow
		l.skipTo(f.notices[len(f.notices)-1].sequence)
	}
	if l.flush {
		notice, err = newNotice(l.last, l.everything(l.storeID))
		return notice, nil, err
	}
	next, _ := slices.BinarySearchFunc(f.notices, l.last+1, func(n Notice, sequence uint64) int {
		return cmp.Compare(n.sequence, sequence)
	})
	if next == len(f.notices) {
		return Notice{}, f.changed, nil
	}
	l.last = f.notices[next].sequence
	return f.notices[next], nil, nil
}
