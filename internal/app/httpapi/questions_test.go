package httpapi

import (
	"context"
	"net/http"
	"net/http/httptest"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
)

// askBounded gives the reply to a question that takes some time.
func askBounded(
	ctx context.Context, s *Server, turns chan struct{}, takes time.Duration,
) *httptest.ResponseRecorder {
	reply := httptest.NewRecorder()
	c := call{Request: httptest.NewRequestWithContext(ctx, "GET", "/", nil), reply: reply}
	err := s.bounded(c, turns, "access", func(ctx context.Context) error {
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(takes):
			return nil
		}
	})
	if err != nil {
		writeProblem(reply, err)
	}
	return reply
}

func TestAQuestionIsStoppedAtItsTimeLimit(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := &Server{questions: newQuestions()}
		start := time.Now()
		reply := askBounded(t.Context(), s, s.questions.reviews, time.Hour)
		assert.Equal(t, 20*time.Second, time.Since(start))
		assert.Equal(t, http.StatusServiceUnavailable, reply.Code)
		assert.Contains(t, reply.Body.String(), "use `tuplesync access`, which has no limit")
		assert.Empty(t, s.questions.reviews, "its turn is free again")
	})
}

func TestQuestionsTakeTurns(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := &Server{questions: newQuestions()}
		callers, hangUp := context.WithCancel(t.Context())
		fill := func(turns chan struct{}, count int) {
			for range count {
				assert.Equal(t, http.StatusOK, askBounded(callers, s, turns, 0).Code)
				go askBounded(callers, s, turns, time.Hour)
				synctest.Wait()
			}
			start := time.Now()
			refused := askBounded(callers, s, turns, 0)
			assert.Equal(t, 5*time.Second, time.Since(start))
			assert.Equal(t, http.StatusServiceUnavailable, refused.Code)
			assert.Contains(t, refused.Body.String(), "busy with other questions")
		}
		fill(s.questions.reviews, 2)
		// Reviews keep no explanation waiting.
		fill(s.questions.explanations, 8)

		time.AfterFunc(time.Second, hangUp)
		assert.Equal(t, http.StatusOK, askBounded(t.Context(), s, s.questions.reviews, 0).Code,
			"one that waits gets the turn of a caller who has gone")
	})
}
