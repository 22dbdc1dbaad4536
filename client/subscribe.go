package client

import (
	"context"
	"time"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/edge/busts"
)

// Listener holds something that cache-busts bear on. A Cache is one. Its methods are
// called from one goroutine, and should return at once.
type Listener interface {
	// Bust gets every bust in order, or one with All set in place of any that were missed.
	Bust(events.Bust)
	// Connected is told nil when busts start to come, and the reason when they stop.
	// From then until the next nil, nothing that is held can be trusted.
	Connected(lost error)
}

// Subscribe tells listeners of busts until ctx ends, and resumes by itself after an
// outage. It blocks, so run it in a goroutine.
//
// Listeners are told within 5 s if the NATS node in use is cut off from its cluster, though the
// connection stays up. That needs no running worker, and costs about one request a second.
func (c *Client) Subscribe(ctx context.Context, listeners ...Listener) {
	cursor := ""
	for ctx.Err() == nil {
		cursor = c.follow(ctx, cursor, listeners)
		select {
		case <-ctx.Done():
		case <-time.After(busts.RetryWait):
		}
	}
}

// follow passes on the busts after a cursor until it fails, and returns the cursor that it got to.
func (c *Client) follow(ctx context.Context, cursor string, listeners []Listener) string {
	follower, err := busts.Follow(ctx, c.broker, cursor, "")
	tellConnected(listeners, err)
	if err != nil {
		return cursor
	}
	defer follower.Close()
	for {
		bust, err := follower.Next(ctx)
		if err != nil {
			tellConnected(listeners, err)
			return cursor
		}
		cursor = bust.Cursor
		for _, listener := range listeners {
			listener.Bust(bust.Data)
		}
	}
}

func tellConnected(listeners []Listener, lost error) {
	for _, listener := range listeners {
		listener.Connected(lost)
	}
}
