package httpapi

import (
	"context"
	"errors"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/edge/broker"
	"github.com/tuplesync/tuplesync/internal/edge/busts"
	"github.com/tuplesync/tuplesync/internal/observe/health"
)

const followStep = "follow the cache-busts"

// FollowBusts has the server follow the busts until it stops, which is after the worker's drain.
// A replica with no read token follows them too, since that is how it learns that it is cut off.
// It returns at once, and may be called again and again once there is a broker.
func (s *Server) FollowBusts() {
	s.wantOnce.Do(func() {
		s.Board.Await(followStep)
		close(s.bustsWanted)
	})
}

func (s *Server) runHub(ctx context.Context) {
	select {
	case <-s.bustsWanted:
	case <-ctx.Done():
		return
	}
	caches := holders{s.scopes.Cache(), s.visibilities.Cache()}
	if len(s.tokens[readToken]) > 0 {
		stop, err := hearEarly(s.Broker(), caches)
		if err != nil {
			s.Board.Failed(followStep, err)
			return
		}
		defer stop()
	}
	s.hub.Run(ctx, s.Broker(), reporter{Holder: caches, board: s.Board})
}

// hearEarly adds a plain subscription to the busts. It guarantees nothing, but hears of each a
// moment before the stream does, ahead of its receipt, so that a publisher reads its own write.
func hearEarly(b *broker.Broker, holder busts.Holder) (stop func(), err error) {
	early, err := b.Conn.Subscribe(b.BustSubject(), func(m *nats.Msg) {
		var bust events.BustEvent
		if bust.UnmarshalJSON(m.Data) == nil {
			holder.Bust(bust.Data)
		}
	})
	if err != nil {
		return nil, b.Wrap(followStep, err)
	}
	return func() { _ = early.Unsubscribe() }, nil
}

// holders tells each of several what one is told.
type holders []busts.Holder

func (all holders) Bust(bust events.Bust) {
	for _, holder := range all {
		holder.Bust(bust)
	}
}

func (all holders) Connected(lost error) {
	for _, holder := range all {
		holder.Connected(lost)
	}
}

func (s *Server) storeID() string {
	if store := s.Store(); store != nil {
		return store.ID
	}
	return ""
}

// reporter tells the board what a holder is told of the connection.
type reporter struct {
	busts.Holder
	board *health.Board
}

func (r reporter) Connected(lost error) {
	r.Holder.Connected(lost)
	switch {
	case lost == nil:
		r.board.Cleared(followStep)
	case errors.Is(lost, context.Canceled):
		// The server is stopping.
	case errors.Is(lost, busts.ErrUnproven):
		r.board.Overdue(followStep, lost)
	case broker.ErrorCode(lost) == jetstream.JSErrCodeMaximumConsumersLimit:
		// The cluster answers, so events can be applied.
		health.Minor{Board: r.board}.Failed(followStep, lost)
	default:
		r.board.Failed(followStep, lost)
	}
}
