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

// busts feeds a listener from the replica's hub. The response ends whenever a bust could be missed.
func (s *Server) busts(c call) error {
	if s.Broker() == nil {
		return notYet("NATS")
	}
	select {
	case s.listeners <- struct{}{}:
		defer func() { <-s.listeners }()
	default:
		return refuse(http.StatusServiceUnavailable,
			"this replica has its %d listeners: add replicas", maxListeners)
	}
	// A listener need not wait for OpenFGA, as the worker does before it asks for busts.
	s.FollowBusts()
	ctx, cancel := s.untilStopping(c.Context())
	defer cancel()
	listener, err := s.hub.Listen(ctx, c.Header.Get("Last-Event-ID"))
	if err != nil {
		return err
	}
	streamFrames(c.reply, frames(ctx, listener))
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
func frames(ctx context.Context, listener *busts.Listener) <-chan string {
	out := make(chan string)
	go func() {
		defer close(out)
		for {
			notice, err := listener.Next(ctx)
			if err != nil {
				return
			}
			select {
			case out <- frame(notice):
			case <-ctx.Done():
				return
			}
		}
	}()
	return out
}

func frame(notice busts.Notice) string {
	if notice.Cursor == "" {
		// An empty id would have a browser forget the one before.
		return fmt.Sprintf("data: %s\n\n", notice.JSON)
	}
	return fmt.Sprintf("id: %s\ndata: %s\n\n", notice.Cursor, notice.JSON)
}
