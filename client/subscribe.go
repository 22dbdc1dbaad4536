package client

import (
	"context"
	"time"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/edge/busts"
)

const resubscribeWait = 250 * time.Millisecond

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
func (c *Client) Subscribe(ctx context.Context, listeners ...Listener) {
	cursor := ""
	for ctx.Err() == nil {
		err := c.follow(ctx, &cursor, listeners)
		for _, listener := range listeners {
			listener.Connected(err)
		}
		select {
		case <-ctx.Done():
		case <-time.After(resubscribeWait):
		}
	}
}

// follow passes busts on, and moves the cursor, until it fails.
func (c *Client) follow(ctx context.Context, cursor *string, listeners []Listener) error {
	follower, err := busts.Follow(ctx, c.broker, *cursor, "")
	if err != nil {
		return err
	}
	defer follower.Close()
	for _, listener := range listeners {
		listener.Connected(nil)
	}
	for {
		bust, err := follower.Next(ctx)
		if err != nil {
			return err
		}
		*cursor = bust.Cursor
		for _, listener := range listeners {
			listener.Bust(bust.Data)
		}
	}
}
