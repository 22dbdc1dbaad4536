package fga

import (
	"context"
	"fmt"
	"net/http"
	"strconv"
	"testing"
	"testing/synctest"
	"time"

	openfga "github.com/openfga/go-sdk"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/internal/core/model"
)

func TestAPauseHoldsOnlyItsOwnKindOfCall(t *testing.T) {
	// A test's clock starts in the year 2000, before Unix times had ten digits.
	const start, wait = 2e9, 20 * time.Second
	for _, header := range [][2]string{
		{"Retry-After", "20"},
		{"X-RateLimit-Reset", "20"},
		{"X-RateLimit-Reset", "2000000020"},
		{"X-Rate-Limit-Reset", "2000000020000"},
		{"RateLimit-Reset", "20.0"},
	} {
		synctest.Test(t, func(t *testing.T) {
			time.Sleep(time.Until(time.Unix(start, 0)))
			store, api := storeThatReplies(http.StatusTooManyRequests, ``)
			api.reply.Headers = http.Header{}
			api.reply.Headers.Set(header[0], header[1])
			poll := func() error {
				_, err := store.Changes(t.Context(), time.Now(), "")
				return err
			}
			require.ErrorContains(t, poll(), "TUPLESYNC_FEED_INTERVAL")

			api.reply = openfga.APIExecutorResponse{StatusCode: http.StatusOK, Body: []byte(`{}`)}
			assert.NoError(t, store.CheckIdempotent(t.Context()), header)
			time.Sleep(wait - time.Millisecond)
			assert.Equal(t, CauseRateLimited, CauseOf(poll()), header)
			time.Sleep(time.Millisecond)
			assert.NoError(t, poll(), header)
		})
	}
}

// rationedModels has one version on each page, and limits every other read.
type rationedModels struct {
	openfga.APIExecutor
	calls int
}

func (r *rationedModels) Execute(
	_ context.Context, sent openfga.APIExecutorRequest,
) (*response, error) {
	r.calls++
	if r.calls%2 == 0 {
		return &response{StatusCode: http.StatusTooManyRequests}, assert.AnError
	}
	page, _ := strconv.Atoi(sent.QueryParameters.Get("continuation_token"))
	next := ""
	if page < 2 {
		next = strconv.Itoa(page + 1)
	}
	const form = `{"authorization_models": [{"id": "%d"}], "continuation_token": %q}`
	return &response{StatusCode: http.StatusOK, Body: fmt.Appendf(nil, form, 3-page, next)}, nil
}

func TestTheHistoryIsReadAcrossPauses(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		store := (&Client{api: &rationedModels{}}).store(storeJSON{ID: "S"})
		store.hold(model.New(openfga.AuthorizationModel{Id: "3"}))
		for range 2 {
			_, err := store.History(t.Context())
			require.Equal(t, CauseRateLimited, CauseOf(err))
			time.Sleep(modelQuiet)
		}
		history, err := store.History(t.Context())
		require.NoError(t, err)
		assert.Len(t, history.Versions, 3)
	})
}

func TestARefreshThatWasRateLimitedIsNotRepeatedAtOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		store, api := storeThatReplies(http.StatusTooManyRequests, ``)
		for range 100 {
			_, err := store.Refresh(t.Context())
			require.Equal(t, CauseRateLimited, CauseOf(err))
		}
		assert.Len(t, api.sent, 2, "one listing and one check")

		time.Sleep(time.Second)
		_, err := store.Refresh(t.Context())
		require.Error(t, err)
		assert.Len(t, api.sent, 3, "one more check")
	})
}
