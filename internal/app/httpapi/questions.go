package httpapi

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"time"

	"github.com/tuplesync/tuplesync/internal/base/retry"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
	"github.com/tuplesync/tuplesync/internal/edge/ledger"
	"github.com/tuplesync/tuplesync/internal/query/access"
	"github.com/tuplesync/tuplesync/internal/query/explain"
	"github.com/tuplesync/tuplesync/internal/query/walk"
)

// The bounds on questions. A replica's first job is to apply events.
const (
	questionTime = 20 * time.Second
	// turnWait is how long a question waits for its turn.
	turnWait       = 5 * time.Second
	catchUpWait    = 2 * time.Second
	outagePatience = time.Second
	// Reviews are the questions that may be long. They have turns of their own, so that they keep
	// no explanation waiting.
	maxExplanations = 8
	maxReviews      = 2
	// maxCalls is for all the questions of a replica together.
	maxCalls = 3
)

var questionLimits = walk.Limits{Calls: 2000, Tuples: 20_000}

// questions has a slot for each question that may be under way, and for each call to OpenFGA.
type questions struct{ explanations, reviews, calls chan struct{} }

func newQuestions() *questions {
	return &questions{
		explanations: make(chan struct{}, maxExplanations),
		reviews:      make(chan struct{}, maxReviews),
		calls:        make(chan struct{}, maxCalls),
	}
}

// bounded runs a question in its turn and within questionTime. command is the one to use for a
// question that is too large.
func (s *Server) bounded(
	c call, turns chan struct{}, command string, work func(context.Context) error,
) error {
	ctx, stop := s.untilStopping(c.Context())
	defer stop()
	select {
	case turns <- struct{}{}:
		defer func() { <-turns }()
	case <-ctx.Done():
		return ctx.Err()
	case <-time.After(turnWait):
		return refuse(http.StatusServiceUnavailable,
			"this replica is busy with other questions: try again, or use `tuplesync %s`", command)
	}
	ctx, cancel := context.WithTimeout(ctx, questionTime)
	defer cancel()
	err := work(ctx)
	switch {
	case errors.Is(err, walk.ErrTooLarge):
		return badRequest("%v: narrow it, or use `tuplesync %s`, which has no limit", err, command)
	case walk.IsInvalid(err), errors.Is(err, access.ErrTooDeep):
		return badRequest("%v", err)
	case err != nil && errors.Is(ctx.Err(), context.DeadlineExceeded):
		return fmt.Errorf("the question took more than %s: "+
			"narrow it, or use `tuplesync %s`, which has no limit", questionTime, command)
	}
	return err
}

func (s *Server) caughtUpLedger(ctx context.Context) (*ledger.Ledger, error) {
	l := s.Ledger()
	if l == nil {
		return nil, notYet("the ledger")
	}
	ctx, cancel := context.WithTimeout(ctx, catchUpWait)
	defer cancel()
	if err := l.Load(ctx); err != nil {
		return nil, fmt.Errorf("catch up with the ledger: %w", err)
	}
	return l, nil
}

// sources returns the store and the ledger for a question.
func (s *Server) sources(ctx context.Context, c call) (walk.Settings, explain.Records, error) {
	l, err := s.caughtUpLedger(ctx)
	if err != nil {
		return walk.Settings{}, nil, err
	}
	return walk.Settings{
		Store:   s.Store(),
		Context: c.query.Get("context"),
		Retry:   retry.Policy{Patience: outagePatience},
		Limits:  questionLimits,
		Slots:   s.questions.calls,
	}, explain.Loaded{Ledger: l}, nil
}

func (s *Server) explain(c call) error {
	question := tuple.Key{
		User:     c.query.Get("subject"),
		Relation: c.query.Get("relation"),
		Object:   c.query.Get("object"),
	}
	if err := explain.CheckQuestion(question); err != nil {
		return badRequest("%v", err)
	}
	return s.bounded(c, s.questions.explanations, "explain", func(ctx context.Context) error {
		settings, records, err := s.sources(ctx, c)
		if err != nil {
			return err
		}
		explanation, err := explain.Ask(ctx, settings, records, question)
		if err != nil {
			return err
		}
		return c.answer(http.StatusOK, explanation)
	})
}

func (s *Server) access(c call) error {
	question := access.Question{
		Subject:  c.query.Get("subject"),
		Resource: c.query.Get("resource"),
		Relation: c.query.Get("relation"),
		Type:     c.query.Get("type"),
	}
	if err := question.Check(); err != nil {
		return badRequest("%v", err)
	}
	output := c.query.Get("output")
	if output != "" && output != "json" && output != "csv" {
		return badRequest("output is %.60q: use json or csv", output)
	}
	return s.bounded(c, s.questions.reviews, "access", func(ctx context.Context) error {
		settings, records, err := s.sources(ctx, c)
		if err != nil {
			return err
		}
		report, err := access.List(ctx, settings, records, question)
		if err != nil {
			return err
		}
		if output != "csv" {
			return c.answer(http.StatusOK, report)
		}
		c.reply.Header().Set("Content-Type", "text/csv; charset=utf-8")
		c.reply.Header().Set("Content-Disposition", `attachment; filename="access.csv"`)
		_ = report.WriteCSV(c.reply) // This fails only if the caller has gone.
		return nil
	})
}
