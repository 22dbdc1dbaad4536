package warn

import (
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/edge/fga"
)

// storeThatPausesItsFeed answers the first read of the feed with a 429, and the rest with nothing.
func storeThatPausesItsFeed(t *testing.T, seconds string) *fga.Store {
	var paused atomic.Bool
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if strings.HasSuffix(r.URL.Path, "/changes") && !paused.Swap(true) {
			w.Header().Set("Retry-After", seconds)
			w.WriteHeader(http.StatusTooManyRequests)
		}
		_, _ = io.WriteString(w, `{"stores": [{"id": "S"}]}`)
	}))
	t.Cleanup(server.Close)
	client, err := fga.New(fga.Settings{URL: server.URL, MaxTuplesPerWrite: 1, Concurrency: 1})
	require.NoError(t, err)
	store, err := client.Find(t.Context())
	require.NoError(t, err)
	return store
}

func TestAMissStandsOnlyOnceTheFeedRulesOutADuplicate(t *testing.T) {
	t.Parallel()
	view := func(read func(projection.View)) { read(projection.View{}) }
	for pause, want := range map[string]int{"1": 1, "600": 0} {
		c := &Check{Finding: Finding{Fresh: true, Looked: true}, unmatched: []miss{{}}}
		require.NoError(t, c.askFeed(t.Context(), storeThatPausesItsFeed(t, pause), view))
		assert.Len(t, c.misses(), want, "a pause of %s s", pause)
	}
}
