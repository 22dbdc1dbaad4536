package httpapi

import (
	"context"
	"fmt"
	"net/http"
	"time"

	"github.com/tuplesync/tuplesync/internal/edge/busts"
)

const (
	maxListeners = 512
	// heartbeat lets a listener tell a quiet stream from a dead connection.
	heartbeat = time.Second
	// listenerTimeout is how long one write may take before the listener is dropped.
	listenerTimeout = 5 * time.Second
)

// busts gives each listener a reader of its own on the stream, so none can hold up the
// worker or another. The response ends whenever a bust could be missed.
func (s *Server) busts(c call) error {
	b := s.Broker()
	if b == nil {
		return notYet("NATS")
	}
	select {
	case s.listeners <- struct{}{}:
		defer func() { <-s.listeners }()
	default:
		return refuse(http.StatusServiceUnavailable, "this replica has its %d listeners: add replicas", maxListeners)
	}
	storeID := ""
	if store := s.Store(); store != nil {
		storeID = store.ID
	}
	ctx, cancel := s.untilStopping(c.Context())
	defer cancel()
	follower, err := busts.Follow(ctx, b, c.Header.Get("Last-Event-ID"), storeID)
	if err != nil {
		return err
	}
	defer follower.Close()

	c.reply.Header().Set("Content-Type", "text/event-stream")
	c.reply.Header().Set("X-Accel-Buffering", "no")
	control := http.NewResponseController(c.reply)
	_ = control.SetReadDeadline(time.Time{}) // Every connection of this server supports deadlines.
	send := func(text string) bool {
		_ = control.SetWriteDeadline(time.Now().Add(listenerTimeout))
		_, err := fmt.Fprint(c.reply, text)
		return err == nil && control.Flush() == nil
	}
	frames, ticks := frames(ctx, follower), time.NewTicker(heartbeat)
	defer ticks.Stop()
	for text, open := ": connected\n\n", true; open && send(text); {
		select {
		case text, open = <-frames:
		case <-ticks.C:
			text = ": alive\n\n"
		}
	}
	return nil
}

func frames(ctx context.Context, follower *busts.Follower) <-chan string {
	out := make(chan string)
	go func() {
		defer close(out)
		for {
			bust, err := follower.Next(ctx)
			if err != nil {
				return
			}
			// It is encoded again, so that it is one line whoever published it.
			data, err := bust.MarshalJSON()
			if err != nil {
				return
			}
			select {
			case out <- fmt.Sprintf("id: %s\ndata: %s\n\n", bust.Cursor, data):
			case <-ctx.Done():
				return
			}
		}
	}()
	return out
}
