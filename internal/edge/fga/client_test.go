package fga

import (
	"context"
	"errors"
	"net/http"
	"testing"
	"testing/synctest"
	"time"

	"github.com/go-json-experiment/json"
	openfga "github.com/openfga/go-sdk"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/internal/base/retry"
	"github.com/tuplesync/tuplesync/internal/core/model"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
)

// faultyAPI gives every call the same reply, and keeps what was sent.
type faultyAPI struct {
	openfga.APIExecutor
	reply openfga.APIExecutorResponse
	sent  []openfga.APIExecutorRequest
}

func (f *faultyAPI) Execute(
	_ context.Context, r openfga.APIExecutorRequest,
) (*openfga.APIExecutorResponse, error) {
	f.sent = append(f.sent, r)
	if f.reply.StatusCode != http.StatusOK {
		return &f.reply, errors.New("failed")
	}
	return &f.reply, nil
}

func storeThatReplies(status int, body string) (*Store, *faultyAPI) {
	api := &faultyAPI{reply: openfga.APIExecutorResponse{StatusCode: status, Body: []byte(body)}}
	c := &Client{api: api, settings: Settings{MaxTuplesPerWrite: 100, ListDeadline: time.Hour}}
	store := c.store(storeJSON{ID: "S"})
	store.model.Store(model.New(openfga.AuthorizationModel{Id: "M"}))
	return store, api
}

func TestBadSettingsAreRefusedBeforeAnyCall(t *testing.T) {
	good := Settings{URL: " http://fga.test/ ", MaxTuplesPerWrite: 1, Concurrency: 1}
	_, err := New(good)
	require.NoError(t, err)
	for want, spoil := range map[string]func(*Settings){
		"OPENFGA_HTTP":        func(s *Settings) { s.URL = "fga.test:8080" },
		"--write-concurrency": func(s *Settings) { s.Concurrency = 0 },
		"are incomplete":      func(s *Settings) { s.ClientID = "id" },
		"keep one":            func(s *Settings) { s.Token, s.ClientID = "key", "id" },
	} {
		bad := good
		spoil(&bad)
		_, err := New(bad)
		assert.ErrorContains(t, err, want)
	}
}

func TestABareIssuerIsCompleted(t *testing.T) {
	for issuer, want := range map[string]string{
		"id.test":                   "https://id.test/oauth/token",
		"http://id.test/":           "http://id.test/oauth/token",
		"https://id.test/own/token": "https://id.test/own/token",
	} {
		endpoint, err := tokenEndpoint(issuer)
		require.NoError(t, err)
		assert.Equal(t, want, endpoint)
	}
}

func TestAWriteMayBeRepeatedAndADeleteHasNoCondition(t *testing.T) {
	store, api := storeThatReplies(http.StatusOK, `{}`)
	const until = `{"name":"until"}`
	anne := tuple.Key{User: "user:anne", Relation: "reader", Object: "agent:a"}
	bob := tuple.Key{User: "user:bob", Relation: "reader", Object: "agent:a"}
	require.NoError(t, store.Write(t.Context(), []tuple.Change{
		{Key: anne, State: tuple.State{Present: true, Condition: until}},
		{Key: bob, State: tuple.State{Condition: until}},
	}))

	require.Len(t, api.sent, 1)
	assert.Equal(t, "/stores/S/write", api.sent[0].Path)
	body, err := json.Marshal(api.sent[0].Body)
	require.NoError(t, err)
	assert.JSONEq(t, `{
		"authorization_model_id": "M",
		"writes": {"on_duplicate": "ignore", "tuple_keys": [{
			"user": "user:anne", "relation": "reader", "object": "agent:a",
			"condition": {"name": "until"}
		}]},
		"deletes": {"on_missing": "ignore", "tuple_keys": [{
			"user": "user:bob", "relation": "reader", "object": "agent:a"
		}]}
	}`, string(body))
}

func TestAPageThatIsNotOpenFGAsConfirmsNoWrite(t *testing.T) {
	store, _ := storeThatReplies(http.StatusOK, `<html>`)
	var failure *Error
	require.ErrorAs(t, store.Write(t.Context(), make([]tuple.Change, 1)), &failure)
	assert.Equal(t, CauseServer, failure.Cause)
	assert.True(t, failure.MayHaveLanded)
}

func TestARefusalForTooManyTuplesLowersTheLimit(t *testing.T) {
	for _, c := range []struct {
		status  int
		message string
		want    int
	}{
		{400, "exceeds the allowed limit of 7", 7},
		{400, "too many", 20},
		{400, "exceeds the allowed limit of 40", 20},
		{413, "too many bytes", 100},
	} {
		body := `{"code": "exceeded_entity_limit", "message": "` + c.message + `"}`
		store, _ := storeThatReplies(c.status, body)
		err := store.Write(t.Context(), make([]tuple.Change, 40))
		assert.Equal(t, CauseTooMany, CauseOf(err), c)
		assert.Equal(t, c.want, store.WriteLimit(), c)
	}
}

func TestAServerThatCannotIgnoreAMissingDeleteIsTooOld(t *testing.T) {
	store, _ := storeThatReplies(400, `{"code": "write_failed_due_to_invalid_input"}`)
	assert.True(t, retry.IsTerminal(store.CheckIdempotent(t.Context())))
	store, _ = storeThatReplies(503, ``)
	assert.False(t, retry.IsTerminal(store.CheckIdempotent(t.Context())))
}

func TestRetryAfterHoldsCallsBackForABoundedTime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		store, api := storeThatReplies(http.StatusTooManyRequests, ``)
		api.reply.Headers = http.Header{"Retry-After": {"86400"}}
		write := func() Cause { return CauseOf(store.Write(t.Context(), make([]tuple.Change, 1))) }

		assert.Equal(t, CauseRateLimited, write())
		assert.Equal(t, CauseRateLimited, write())
		assert.Len(t, api.sent, 1)
		time.Sleep(maxQuiet)
		assert.Equal(t, CauseRateLimited, write())
		assert.Len(t, api.sent, 2)
	})
}

func TestAListingSaysWhenItMayBeIncomplete(t *testing.T) {
	const a, b = `{"result":{"object":"agent:a"}}` + "\n", `{"result":{"object":"agent:b"}}` + "\n"
	store, api := storeThatReplies(http.StatusOK, b+a+b)
	list := func() ([]string, error) { return store.List(t.Context(), "user:a", "user", "agent") }
	ids, err := list()
	require.NoError(t, err)
	assert.Equal(t, []string{"a", "b"}, ids)

	store.client.settings.ListDeadline = 0
	ids, err = list()
	require.ErrorIs(t, err, errCutShort)
	assert.Equal(t, []string{"a", "b"}, ids)

	api.reply.Body = []byte(b + `{"error":{}}` + "\n" + a)
	ids, err = list()
	require.ErrorContains(t, err, "part of the way")
	assert.Equal(t, []string{"b"}, ids)
}

func TestTheServersClockIsUsedOnlyWhereItDiffers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		second := time.Now()
		time.Sleep(300 * time.Millisecond)
		asked := time.Now()
		offBy := func(date time.Time) time.Duration {
			header := http.Header{"Date": {date.UTC().Format(http.TimeFormat)}}
			return serverTime(header, asked).Sub(second)
		}
		assert.Equal(t, 300*time.Millisecond, offBy(second))
		assert.Equal(t, time.Minute, offBy(second.Add(time.Minute)))
		assert.Equal(t, -time.Minute, offBy(second.Add(-time.Minute)))
		assert.True(t, serverTime(nil, asked).Equal(asked))
	})
}

func TestAUsersetIsNotTakenForItsObject(t *testing.T) {
	store, _ := storeThatReplies(http.StatusOK, `{"tuples": [
		{"key": {"user": "team:a#member", "relation": "reader", "object": "agent:a"}}
	]}`)
	for user, want := range map[string]bool{"team:a": false, "team:a#member": true} {
		key := tuple.Key{User: user, Relation: "reader", Object: "agent:a"}
		state, err := store.State(t.Context(), key)
		require.NoError(t, err)
		assert.Equal(t, want, state.Present, user)
	}
}

func TestAScanGivesUpItsSlotWhileItsPageIsVisited(t *testing.T) {
	store, api := storeThatReplies(http.StatusOK, `{"continuation_token": "next"}`)
	slots := make(chan struct{}, 1)
	visit := func([]tuple.Stored) error {
		assert.Empty(t, slots)
		api.reply.Body = []byte(`{}`)
		return nil
	}
	require.NoError(t, store.ScanWithin(t.Context(), retry.Once, slots, tuple.Key{}, visit))
	require.Len(t, api.sent, 2)
	assert.Subset(t, api.sent[1].Body, map[string]any{"continuation_token": "next"})
}
