package httpapi

import (
	"fmt"
	"net/http"
	"slices"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/base/retry"
	"github.com/tuplesync/tuplesync/internal/edge/broker"
	"github.com/tuplesync/tuplesync/internal/edge/publish"
	"github.com/tuplesync/tuplesync/internal/query/explain"
)

type storedReply struct {
	Stored   int              `json:"stored"`
	Receipts []events.Receipt `json:"receipts,omitzero"`
}

// asProblem keeps the count and the receipts in a reply that fail_on has made a failure.
func (r storedReply) asProblem(status int, detail string) error {
	return &problem{Status: status, Detail: detail, Stored: &r.Stored, Receipts: r.Receipts}
}

func (s *Server) events(c call) error {
	options, err := readPublishOptions(c.query)
	if err != nil {
		return err
	}
	b := s.Broker()
	if b == nil {
		return notYet("NATS")
	}
	messages, err := s.readEvents(c, b.Namespace)
	if err != nil {
		return err
	}
	return s.publish(c, options, b, messages)
}

func (s *Server) publish(
	c call, options publishOptions, b *broker.Broker, messages []*nats.Msg,
) error {
	switch {
	case options.dryRun:
		return s.preview(c, options, messages)
	case options.wait > 0:
		return s.sendAndWait(c, options, b, messages)
	}
	if err := publish.Send(c.Context(), b, messages); err != nil {
		return err
	}
	return c.answer(http.StatusAccepted, storedReply{Stored: len(messages)})
}

func (s *Server) sendAndWait(
	c call, options publishOptions, b *broker.Broker, messages []*nats.Msg,
) error {
	pending, err := publish.Request(c.Context(), b, messages)
	if err != nil {
		return err
	}
	defer pending.Close()
	waiting, cancel := s.untilStopping(c.Context())
	defer cancel()
	timeout := time.AfterFunc(options.wait, cancel)
	defer timeout.Stop()
	receipts, err := pending.Wait(waiting)

	// A failure names its event by number, so find it before the missing receipts are dropped.
	failure := options.failure(receipts)
	receipts = slices.DeleteFunc(receipts, func(r events.Receipt) bool { return r.Outcome == "" })
	reply := storedReply{Stored: len(messages), Receipts: receipts}
	switch {
	case failure != "":
		return reply.asProblem(http.StatusUnprocessableEntity, failure)
	case err == nil:
		return c.answer(http.StatusOK, reply)
	case options.failOn != "":
		detail := fmt.Sprintf("%d of %d events are stored and have no receipt yet: "+
			"send the same request again to learn what became of them",
			len(messages)-len(receipts), len(messages))
		return reply.asProblem(http.StatusGatewayTimeout, detail)
	}
	// The wait ran out, but the events are stored, which is all that 202 says.
	return c.answer(http.StatusAccepted, reply)
}

func (s *Server) preview(c call, options publishOptions, messages []*nats.Msg) error {
	l := s.Ledger()
	if l == nil {
		return notYet("the ledger")
	}
	dryRun := explain.DryRun{
		Ledger:    l,
		Store:     s.Store(),
		Namespace: s.Broker().Namespace,
		Retry:     retry.Once,
	}
	impact, err := dryRun.Preview(c.Context(), messages)
	if err != nil {
		return err
	}
	if failure := options.failure(impact.Receipts); failure != "" {
		reply := storedReply{Receipts: impact.Receipts}
		return reply.asProblem(http.StatusUnprocessableEntity, failure)
	}
	return c.answer(http.StatusOK, impact)
}
