package httpapi

import (
	"context"
	"errors"
	"fmt"
	"net/http"

	"github.com/tuplesync/tuplesync/internal/query/chronicle"
	"github.com/tuplesync/tuplesync/internal/query/walk"
)

const maxHistoryEvents = 10_000

// thingParameters are the names that a history's thing may have. Besides its own, they are those
// of the other questions.
var thingParameters = []string{"thing", "subject", "object", "resource"}

func (s *Server) history(c call) error {
	if len(c.query) != 1 {
		return badRequest("name one subject or object, as in ?thing=user:anne")
	}
	var thing string
	for name := range c.query {
		thing = c.query.Get(name)
	}
	if err := chronicle.CheckThing(thing); err != nil {
		return badRequest("%v", err)
	}
	return s.bounded(c, s.questions.reviews, "history", func(ctx context.Context) error {
		l, err := s.caughtUpLedger(ctx)
		if err != nil {
			return err
		}
		reader := chronicle.Reader{Broker: s.Broker(), Ledger: l, Limit: maxHistoryEvents}
		history, err := reader.Read(ctx, thing)
		if errors.Is(err, chronicle.ErrTooMany) {
			return fmt.Errorf("%w: it has more than %d events", walk.ErrTooLarge, maxHistoryEvents)
		}
		if err != nil {
			return err
		}
		return c.answer(http.StatusOK, history)
	})
}
