package busts

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/edge/broker"
)

// admitWait is how long a new listener waits for a hub that is between two followers.
const admitWait = time.Second

// Holder is told of busts from the hub's own goroutine, as a client.Listener is.
type Holder interface {
	Bust(events.Bust)
	Connected(lost error)
}

// Hub feeds all of a replica's listeners from one follower. It is safe for concurrent use.
type Hub struct {
	storeID func() string

	mu sync.Mutex
	// feed is nil while the hub does not follow, and lost then says why.
	feed *feed
	lost error
	// up is closed while there is a feed.
	up chan struct{}
}

// NewHub returns a hub that does not follow yet. The busts that it makes itself name storeID.
func NewHub(storeID func() string) *Hub {
	return &Hub{
		storeID: storeID,
		lost:    errors.New("this replica does not follow the cache-busts yet"),
		up:      make(chan struct{}),
	}
}

// Run follows the busts until ctx ends, and starts again by itself after a failure.
func (h *Hub) Run(ctx context.Context, b *broker.Broker, holder Holder) {
	history := uint64(maxLag)
	for ctx.Err() == nil {
		err := h.follow(ctx, b, holder, history)
		history = maxLag
		if errors.Is(err, errBehind) {
			history = 0
		}
		select {
		case <-ctx.Done():
		case <-time.After(RetryWait):
		}
	}
}

// follow first reads some history, for listeners that resume what another replica began.
func (h *Hub) follow(ctx context.Context, b *broker.Broker, holder Holder, history uint64) error {
	rewind := func(p *position, info *jetstream.StreamInfo) { p.rewind(history, info) }
	follower, err := follow(ctx, b, h.storeID(), rewind)
	if err == nil {
		defer follower.Close()
		err = h.relay(ctx, follower, holder)
	}
	holder.Connected(err)
	h.goDown(err)
	return err
}

// relay passes busts on until the follower fails. The hub is up once the history is read.
func (h *Hub) relay(ctx context.Context, follower *Follower, holder Holder) error {
	feed := newFeed(follower.broker, follower.position)
	pass := func() error {
		bust, err := follower.Next(ctx)
		if err != nil {
			return err
		}
		holder.Bust(bust.Data)
		return feed.add(follower.last, bust)
	}
	for follower.last < follower.end {
		if err := pass(); err != nil {
			return err
		}
	}
	if follower.failure != nil {
		return follower.failure
	}
	h.goUp(feed)
	holder.Connected(nil)
	for {
		if err := pass(); err != nil {
			return err
		}
	}
}

func (h *Hub) goUp(feed *feed) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.feed = feed
	close(h.up)
}

func (h *Hub) goDown(lost error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.lost = lost
	if h.feed != nil {
		h.feed.end(lost)
		h.feed = nil
		h.up = make(chan struct{})
	}
}

// Listen starts after a cursor, which may be "". A listener holds nothing that must be released.
func (h *Hub) Listen(ctx context.Context, cursor string) (*Listener, error) {
	feed, err := h.awaitFeed(ctx)
	if err != nil {
		return nil, err
	}
	// The cursor may come from a replica that is a moment ahead, so the stream is its judge.
	info, err := feed.broker.StreamInfo(ctx, feed.broker.BustStream())
	if err != nil {
		return nil, err
	}
	if epochOf(info) != feed.epoch {
		return nil, fmt.Errorf("%w: try again", errReplaced)
	}
	return feed.listen(cursor, info, h.storeID()), nil
}

func (h *Hub) awaitFeed(ctx context.Context) (*feed, error) {
	h.mu.Lock()
	up := h.up
	h.mu.Unlock()
	select {
	case <-up:
	case <-ctx.Done():
	case <-time.After(admitWait):
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.feed == nil {
		return nil, h.lost
	}
	return h.feed, nil
}
