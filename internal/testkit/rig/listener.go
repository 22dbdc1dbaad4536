package rig

import (
	"bufio"
	"context"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/tuplesync/tuplesync/client"
	"github.com/tuplesync/tuplesync/events"
)

// noticeLimit is the 5 s that are promised for noticing a cut, and room for a busy machine. It is
// below the 10 s after which NATS may notice by itself.
const noticeLimit = 9 * time.Second

// Listener is a client.Listener that notes what it is told. It is safe for concurrent use.
type Listener struct {
	mu    sync.Mutex
	heard Heard
}

// Heard is what a Listener has been told so far.
type Heard struct {
	Up    bool
	Busts []events.Bust
	// Losses has each time at which it stopped being up.
	Losses []time.Time
}

// Bust implements client.Listener.
func (l *Listener) Bust(bust events.Bust) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.heard.Busts = append(l.heard.Busts, bust)
}

// Connected implements client.Listener.
func (l *Listener) Connected(lost error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.heard.Up && lost != nil {
		l.heard.Losses = append(l.heard.Losses, time.Now())
	}
	l.heard.Up = lost == nil
}

// Heard returns a copy.
func (l *Listener) Heard() Heard {
	l.mu.Lock()
	defer l.mu.Unlock()
	return Heard{l.heard.Up, slices.Clone(l.heard.Busts), slices.Clone(l.heard.Losses)}
}

// Follows waits until a listener is up.
func (r *Rig) Follows(l *Listener) {
	r.T.Helper()
	r.Eventually(func(t *assert.CollectT) { assert.True(t, l.Heard().Up) })
}

// Hears waits until a listener has had a bust that names a subject.
func (r *Rig) Hears(l *Listener, subject string) {
	r.T.Helper()
	names := func(bust events.Bust) bool { return slices.Contains(bust.Subjects, subject) }
	r.Eventually(func(t *assert.CollectT) {
		assert.True(t, slices.ContainsFunc(l.Heard().Busts, names), "no bust of %s", subject)
	})
}

// Notices requires that a listener is told of a cut in time, and returns how long that took.
func (r *Rig) Notices(l *Listener, cut time.Time) (took time.Duration) {
	r.T.Helper()
	r.Eventually(func(t *assert.CollectT) { assert.False(t, l.Heard().Up, "it is still up") })
	losses := l.Heard().Losses
	took = losses[len(losses)-1].Sub(cut)
	assert.Less(r.T, took, noticeLimit)
	return took
}

// ListenOnce makes one request for a worker's busts, and tells a listener until that ends.
func ListenOnce(ctx context.Context, url, token string, listener client.Listener) {
	listener.Connected(readBusts(ctx, url, token, listener))
}

func readBusts(ctx context.Context, url, token string, listener client.Listener) error {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, url+"/v1/cache-busts", nil)
	if err != nil {
		return err
	}
	request.Header.Set("Authorization", "Bearer "+token)
	response, err := Client.Do(request)
	if err != nil {
		return err
	}
	defer func() { _ = response.Body.Close() }()
	if response.StatusCode != http.StatusOK {
		return fmt.Errorf("the status is %d", response.StatusCode)
	}
	listener.Connected(nil)
	lines := bufio.NewReader(response.Body)
	for {
		line, err := lines.ReadString('\n')
		if err != nil {
			return err
		}
		if data, found := strings.CutPrefix(line, "data: "); found {
			var bust events.BustEvent
			if err := bust.UnmarshalJSON([]byte(data)); err != nil {
				return err
			}
			listener.Bust(bust.Data)
		}
	}
}
