package httpapi

import (
	"context"
	"errors"
	"io"
	"math"
	"net/http"
	"strconv"
	"time"

	"github.com/tuplesync/tuplesync/internal/base/usertext"
	"github.com/tuplesync/tuplesync/internal/core/residual"
	"github.com/tuplesync/tuplesync/internal/edge/fga"
	"github.com/tuplesync/tuplesync/internal/observe/metrics"
	"github.com/tuplesync/tuplesync/internal/query/visibility"
)

// CheckPolicy fails if the attribute policy is known to be of no use.
func (s *Server) CheckPolicy(ctx context.Context) (warnings []string, err error) {
	return s.engine.Check(ctx)
}

func (s *Server) visibility(c call) error {
	began := time.Now()
	found, err := s.resolveVisibility(c)
	s.Metrics.Visibility.Requests.WithLabelValues(visibilityOutcome(found, err)).Inc()
	if err != nil {
		return visibilityProblem(err)
	}
	header := c.reply.Header()
	source := metrics.FromServers
	if age := began.Sub(found.Made); age > 0 {
		source = metrics.FromCache
		// It is rounded up, so that a caller's cache and this one keep to one limit together.
		header.Set("Age", strconv.Itoa(int(math.Ceil(age.Seconds()))))
	}
	s.Metrics.Visibility.Seconds.WithLabelValues(source).Observe(time.Since(began).Seconds())
	if found.Conditional {
		header.Set(conditionalHeader, "true")
	}
	if found.JSON == nil {
		c.reply.WriteHeader(http.StatusNoContent)
		return nil
	}
	header.Set("Content-Type", "application/json")
	header.Set("Content-Length", strconv.Itoa(len(found.JSON)))
	_, _ = c.reply.Write(found.JSON) // This fails only if the caller has gone.
	return nil
}

func (s *Server) resolveVisibility(c call) (visibility.Answer, error) {
	store := s.Store()
	if store == nil {
		return visibility.Answer{}, notYet("OpenFGA")
	}
	var question visibility.Question
	parse := func(body io.Reader) (err error) {
		question, err = readVisibility(store, body)
		return err
	}
	if err := s.asked.read(c, visibility.MaxQuestionBytes, questionTooLarge, parse); err != nil {
		return visibility.Answer{}, err
	}
	return s.visibilities.Resolve(c.Context(), store, question, c.wantsFresh())
}

func readVisibility(store *fga.Store, body io.Reader) (visibility.Question, error) {
	text, err := usertext.Decode("the body", body, visibility.MaxQuestionBytes)
	if err != nil {
		return visibility.Question{}, badRequest("%v", err)
	}
	question, err := visibility.NewQuestion(store, text)
	if err != nil {
		return question, badRequest("%v", err)
	}
	return question, nil
}

func questionTooLarge() error {
	return refuse(http.StatusRequestEntityTooLarge,
		"a question may have %d KiB: send only the attributes that the policy reads",
		visibility.MaxQuestionBytes>>10)
}

func visibilityProblem(err error) error {
	if _, isInput := errors.AsType[*residual.InputError](err); isInput {
		return badRequest("%v", err)
	}
	if _, isPolicy := errors.AsType[*residual.PolicyError](err); isPolicy {
		// It is no 503, since asking again does not help.
		return refuse(http.StatusInternalServerError, "%v", err)
	}
	return scopeProblem(err)
}

func visibilityOutcome(found visibility.Answer, err error) string {
	refusal, refused := errors.AsType[*problem](visibilityProblem(err))
	switch {
	case err == nil && found.JSON == nil:
		return metrics.VisibleEmpty
	case err == nil:
		return metrics.VisibleBounded
	case refused && refusal.Status < http.StatusInternalServerError:
		return metrics.VisibleInvalid
	case refused && refusal.Status == http.StatusInternalServerError:
		return metrics.VisibleUntranslatable
	}
	return metrics.VisibleUnavailable
}
