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

// busts gives each listener a reader of its own on the stream, so that none can hold up the
// worker or another listener. The response ends whenever a bust could be missed.
func (s *Server) busts(c call) error {
	b := s.Broker()
	if b == nil {
		return notYet("NATS")
	}
	select {
	case s.listeners <- struct{}{}:
		defer func() { <-s.listeners }()
	default:
		return refuse(http.StatusServiceUnavailable,
			"this replica has its %d listeners: add replicas", maxListeners)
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
	streamFrames(c.reply, frames(ctx, follower))
	return nil
}

// streamFrames sends server-sent events, until frames is closed or the listener stops reading.
func streamFrames(reply http.ResponseWriter, frames <-chan string) {
	reply.Header().Set("Content-Type", "text/event-stream")
	reply.Header().Set("X-Accel-Buffering", "no")
	control := http.NewResponseController(reply)
	// Every connection of this server supports deadlines, so setting one cannot fail.
	_ = control.SetReadDeadline(time.Time{})
	send := func(text string) error {
		_ = control.SetWriteDeadline(time.Now().Add(listenerTimeout))
		if _, err := fmt.Fprint(reply, text); err != nil {
			return err
		}
		return control.Flush()
	}
	ticks := time.NewTicker(heartbeat)
	defer ticks.Stop()
	err := send(": connected\n\n")
	for err == nil {
		select {
		case frame, open := <-frames:
			if !open {
				return
			}
			err = send(frame)
		case <-ticks.C:
			err = send(": alive\n\n")
		}
	}
}

// frames turns busts into server-sent events. The channel is closed at the first failure.
func frames(ctx context.Context, follower *busts.Follower) <-chan string {
	out := make(chan string)
	go func() {
		defer close(out)
		for {
			bust, err := follower.Next(ctx)
			if err != nil {
				return
			}
			// A frame's data must be one line, and the bust's publisher may have used several.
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
