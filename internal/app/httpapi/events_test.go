package httpapi

import (
	"errors"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/events"
)

func optionsOf(t *testing.T, query string) (publishOptions, error) {
	values, err := url.ParseQuery(query)
	require.NoError(t, err)
	return readPublishOptions(values)
}

func assertProblem(t *testing.T, err error, status int, detail string) {
	t.Helper()
	p, ok := errors.AsType[*problem](err)
	require.True(t, ok, "want a problem with %q, got %v", detail, err)
	assert.Equal(t, status, p.Status, p.Detail)
	assert.Contains(t, p.Detail, detail)
}

func TestPublishOptionsAreRead(t *testing.T) {
	for query, want := range map[string]publishOptions{
		"":                               {},
		"wait=0s&dry_run=false":          {},
		"wait=1m":                        {wait: time.Minute},
		"wait=5s&fail_on=warning":        {wait: 5 * time.Second, failOn: failOnWarning},
		"dry_run=true&fail_on=rejection": {dryRun: true, failOn: failOnRejection},
	} {
		got, err := optionsOf(t, query)
		require.NoError(t, err, query)
		assert.Equal(t, want, got, query)
	}
}

func TestBadPublishOptionsAreRefused(t *testing.T) {
	for query, detail := range map[string]string{
		"wait=5":           `wait is "5"`,
		"wait=-1s":         `wait is "-1s"`,
		"wait=61s":         "up to 1m0s",
		"dry_run":          `dry_run is ""`,
		"wait=5s&fail_on=": `fail_on is ""`,
		"fail_on=warning":  "fail_on needs the receipts",
	} {
		_, err := optionsOf(t, query)
		assertProblem(t, err, http.StatusBadRequest, detail)
	}
}

func TestFailOnNamesARejectionBeforeAWarning(t *testing.T) {
	warning := events.Warning{Code: "code", Message: "why"}
	warned := events.Receipt{Outcome: events.Applied, Warnings: events.NewWarnings(warning)}
	rejected := events.Receipt{Outcome: events.Rejected, Error: "bad"}
	failure := func(failOn string, receipts ...events.Receipt) string {
		return publishOptions{failOn: failOn}.failure(receipts)
	}
	assert.Empty(t, failure("", warned, rejected))
	assert.Empty(t, failure(failOnRejection, warned))
	assert.Equal(t, "event 2 is rejected: bad", failure(failOnWarning, warned, rejected))
	assert.Equal(t, "event 1 has a warning: code: why", failure(failOnWarning, warned))
}

const created = `{"specversion": "1.0", "id": "e1", "source": "app",
	"type": "datasource-created", "data": {"datasource_id": "wiki"}}`

func post(t *testing.T, body string, mayPublish []string) call {
	request := httptest.NewRequestWithContext(
		t.Context(), http.MethodPost, "/v1/events", strings.NewReader(body))
	return call{Request: request, reply: httptest.NewRecorder(), mayPublish: mayPublish}
}

func TestABodyIsOneEventOrABatch(t *testing.T) {
	s := newServer(t, Settings{})
	for body, want := range map[string]int{
		created: 1,
		"\ufeff [" + created + "," + created + "]": 2,
		"[]": 0,
	} {
		messages, err := s.readEvents(post(t, body, applicationTypes()), "tuplesync")
		require.NoError(t, err)
		assert.Len(t, messages, want)
	}
}

func TestOnlyALimitedTokensEventsAreDiscreet(t *testing.T) {
	s := newServer(t, Settings{})
	for want, types := range map[string][]string{
		"":     applicationTypes(),
		"true": {events.TypeDatasourceCreated},
	} {
		messages, err := s.readEvents(post(t, created, types), "tuplesync")
		require.NoError(t, err)
		assert.Equal(t, want, messages[0].Header.Get(events.HeaderDiscreet))
	}
}

func TestAnEventTakesTheRequestsTrace(t *testing.T) {
	const trace = "00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01"
	c := post(t, created, applicationTypes())
	c.Header.Set("Traceparent", trace)
	messages, err := newServer(t, Settings{}).readEvents(c, "tuplesync")
	require.NoError(t, err)
	assert.Contains(t, string(messages[0].Data), trace)
}

func TestOneBadEventRefusesTheWholeBody(t *testing.T) {
	s := newServer(t, Settings{})
	deleted := strings.Replace(created, "created", "deleted", 1)
	huge := `"` + strings.Repeat("x", events.MaxBytes) + `"`
	tooMany := "[" + strings.Repeat("0,", events.MaxListItems) + "0]"
	for _, c := range []struct {
		body   string
		status int
		detail string
	}{
		{"[" + created, http.StatusBadRequest, "the batch is not valid JSON"},
		{"[" + created + ",{}]", http.StatusBadRequest, "event 2: "},
		{"[" + created + "," + deleted + "]", http.StatusForbidden, "event 2 is a datasource-del"},
		{huge, http.StatusRequestEntityTooLarge, "event 1 is past the limit"},
		{tooMany, http.StatusRequestEntityTooLarge, "a request may have"},
	} {
		request := post(t, c.body, []string{events.TypeDatasourceCreated})
		messages, err := s.readEvents(request, "tuplesync")
		assertProblem(t, err, c.status, c.detail)
		assert.Empty(t, messages)
	}
}

func TestALargeBodyIsRefusedWhetherOrNotItsLengthIsStated(t *testing.T) {
	body := strings.Repeat(" ", maxBodyBytes+1)
	for _, length := range []int64{maxBodyBytes + 1, -1} {
		c := post(t, body, applicationTypes())
		c.ContentLength = length
		_, err := newServer(t, Settings{}).readEvents(c, "tuplesync")
		assertProblem(t, err, http.StatusRequestEntityTooLarge, "a request may have 4 MiB")
	}
}
