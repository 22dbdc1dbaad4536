package client_test

import (
	"context"
	"encoding/json"
	"io"
	"net/http"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/client"
)

// canned is a worker with one reply, for the tests that need a clock of their own or an odd answer.
type canned struct {
	header http.Header
	body   string
	asked  int
}

func (c *canned) RoundTrip(*http.Request) (*http.Response, error) {
	c.asked++
	body := io.NopCloser(strings.NewReader(c.body))
	return &http.Response{StatusCode: http.StatusOK, Header: c.header, Body: body}, nil
}

func (c *canned) visibility(ctx context.Context) (client.Visibility, error) {
	reader, err := client.NewReader(client.ReaderOptions{URL: "http://w", Token: "t", Transport: c})
	if err != nil {
		return client.Visibility{}, err
	}
	return reader.Visibility(ctx, "user:a", client.VisibilityOptions{AnyTenant: true})
}

func TestAVisibilityIsNotKeptPastAMinuteOrOnACondition(t *testing.T) {
	for _, c := range []struct {
		header http.Header
		loads  []int
	}{
		{http.Header{}, []int{1, 1, 1, 2}},
		{http.Header{"Age": {"30"}}, []int{1, 1, 2, 2}},
		{http.Header{"Age": {"60"}}, []int{1, 2, 3, 4}},
		{http.Header{"Tuplesync-Conditional": {"true"}}, []int{1, 2, 3, 4}},
	} {
		synctest.Test(t, func(t *testing.T) {
			worker := &canned{header: c.header, body: "{}"}
			cache := client.NewCache[string, client.Visibility](client.CacheOptions{TTL: time.Hour})
			cache.Connected(nil)
			for _, want := range c.loads {
				_, err := cache.Get(t.Context(), "key", about("user:a"), worker.visibility)
				require.NoError(t, err)
				assert.Equal(t, want, worker.asked, c.header)
				time.Sleep(20 * time.Second)
			}
		})
	}
}

func TestTheZeroVisibilityAllowsNothing(t *testing.T) {
	var nothing client.Visibility
	node, edge, _ := nothing.Cypher()
	predicate, _ := nothing.Postgres()
	assert.Equal(t, []string{"false", "false", "false"}, []string{node, edge, predicate})
	vector, err := nothing.Vector()
	require.NoError(t, err)
	assert.Equal(t, map[string]any{"id": map[string]any{"$in": []string{}}}, vector)
}

func TestFiltersKeepTheirNumbersAndOwnUpToWhatTheyCannotHold(t *testing.T) {
	worker := &canned{body: `{"filters": {"unsupported": {"vector": "no patterns"},
		"cypher": {"parameters": {"p1": [9007199254740993, 0.5]}}}}`}
	seen, err := worker.visibility(t.Context())
	require.NoError(t, err)
	_, _, parameters := seen.Cypher()
	assert.Equal(t, map[string]any{"p1": []any{int64(9007199254740993), 0.5}}, parameters)
	_, err = seen.Vector()
	assert.ErrorContains(t, err, "no patterns")
}

func TestRedactedLeavesTheRowAsItIs(t *testing.T) {
	const text = `{"pay": 1, "name": "n", "a.b": 2, "a": {"b": 3, "c": 4},
		"list": [{"b": 5, "c": 6}, 7, null], "text": "t"}`
	var row map[string]any
	require.NoError(t, json.Unmarshal([]byte(text), &row))
	seen := client.Visibility{Redact: []string{"pay", "a.b", "list.b", "text.b", "absent.b"}}
	encoded := func(row map[string]any) string {
		text, err := json.Marshal(row)
		require.NoError(t, err)
		return string(text)
	}
	assert.JSONEq(t, `{"name": "n", "a": {"c": 4}, "list": [{"c": 6}, 7, null], "text": "t"}`,
		encoded(seen.Redacted(row)))
	assert.JSONEq(t, text, encoded(row))

	for _, closed := range []any{map[string]int{"b": 1}, []byte(`{"b": 1}`), []any{struct{}{}}} {
		assert.Empty(t, seen.Redacted(map[string]any{"a": closed}))
	}
}
