package httpapi

import (
	"net/http"

	"github.com/tuplesync/tuplesync/internal/edge/deadletter"
	"github.com/tuplesync/tuplesync/internal/query/status"
)

const shownDeadLetters = 20

type statusReply struct {
	status.Report
	Letters []deadletter.Letter `json:"latest_dead_letters"`
}

func (s *Server) status(c call) error {
	b := s.Broker()
	if b == nil {
		return notYet("NATS")
	}
	report, err := s.gatherer.Gather(c.Context(), b)
	if err != nil {
		return err
	}
	if store := s.Store(); store != nil {
		report.Store.Name = store.Name
		report.Model = store.Model().ID
	}
	letters, err := deadletter.Latest(c.Context(), b, shownDeadLetters)
	if err != nil {
		return err
	}
	return c.answer(http.StatusOK, statusReply{Report: report, Letters: letters})
}
