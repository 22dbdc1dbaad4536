package httpapi

import (
	"net/http"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestEveryFormIsStoredAsTheUsualOne(t *testing.T) {
	const (
		stored = `{"specversion":"1.0","id":"e 1","source":"app","type":"datasource-created",` +
			`"time":"2026-03-01T10:00:00Z","data":{"datasource_id":"café"}}`
		encoded = `{"id": "e 1", "source": "app", "type": "datasource-created",
			"time": "2026-03-01 11:00+01", "data_base64": "eyJkYXRhc291cmNlX2lkIjoiY2Fmw6kifQ=="}`
	)
	inLatin1 := strings.NewReplacer("é", "\xe9").Replace
	s := newServer(t, Settings{})
	for body, header := range map[string]http.Header{
		encoded:             {},
		"[" + encoded + "]": {"Content-Type": {"application/cloudevents-batch+json"}},
		inLatin1(stored):    {"Content-Type": {"application/cloudevents+json; charset=ISO-8859-1"}},
		inLatin1(`{"datasource_id": "café"}`): {
			"Content-Type": {"application/json; charset=windows-1252"},
			"Ce-Id":        {`"e 1"`},
			"Ce-Source":    {"app"},
			"Ce-Type":      {"datasource-created"},
			"Ce-Time":      {`"Sun, 01 Mar 2026 10:00:00 GMT"`},
		},
	} {
		c := post(t, body, applicationTypes())
		c.Header = header
		messages, err := s.readEvents(c, "tuplesync")
		require.NoError(t, err, body)
		assert.Equal(t, stored, string(messages[0].Data))
		assert.Empty(t, messages[0].Header)
	}

	c := post(t, inLatin1(stored), applicationTypes())
	c.Header.Set("Content-Type", "application/json; charset=klingon")
	_, err := s.readEvents(c, "tuplesync")
	assertProblem(t, err, http.StatusBadRequest, `the charset "klingon": send it in UTF-8`)
}
