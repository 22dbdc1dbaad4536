package fga

import (
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/oauth2"
)

const (
	// The issuer is asked ever less often while it fails, or while its tokens are refused.
	shortestTokenGap = time.Second
	longestTokenGap  = 30 * time.Second
	// keptSecrets is how many of the latest are scrubbed from messages.
	keptSecrets = 8
)

// tokens has the token that calls are sent with. It is safe for concurrent use.
type tokens struct {
	// fetch gets a new one. It is called under mu.
	fetch func() (*oauth2.Token, error)
	// paced is set where a fetch goes to an issuer.
	paced bool

	held atomic.Pointer[oauth2.Token]

	mu sync.Mutex
	// The last fetch ended at fetched, with failure. The next may follow after gap.
	fetched time.Time
	failure error
	gap     time.Duration

	secrets atomic.Pointer[[]string]
}

// get returns the token to send.
func (t *tokens) get() (*oauth2.Token, error) {
	if held := t.held.Load(); held.Valid() {
		return held, nil
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if !t.held.Load().Valid() {
		t.fetchIfDue(t.failure != nil)
	}
	// Valid leaves a margin, in which a token is still better than none.
	held := t.held.Load()
	usable := held.Valid() || (held != nil && time.Now().Before(held.Expiry))
	if t.failure != nil && !usable {
		return nil, t.failure
	}
	return held, nil
}

// replace takes a token that was refused, and reports whether there is now another to try. If not,
// the same one goes on being sent, since the fault may be OpenFGA's and pass.
func (t *tokens) replace(refused *oauth2.Token) (replaced bool, err error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.held.Load().AccessToken == refused.AccessToken {
		t.fetchIfDue(true)
	}
	return t.held.Load().AccessToken != refused.AccessToken, t.failure
}

// fetchIfDue is told whether the last fetch was in vain.
func (t *tokens) fetchIfDue(inVain bool) {
	quiet := time.Since(t.fetched)
	if t.paced && quiet < t.gap {
		return
	}
	if inVain && quiet < 2*longestTokenGap {
		t.gap = min(2*t.gap, longestTokenGap)
	} else {
		t.gap = shortestTokenGap
	}
	token, err := t.fetch()
	t.fetched = time.Now()
	t.failure = err
	if refusal, ok := errors.AsType[*oauth2.RetrieveError](err); ok {
		t.gap = max(t.gap, min(retryAfter(refusal.Response.Header), maxQuiet))
	}
	if err == nil {
		t.hide(token.AccessToken)
		t.held.Store(token)
	}
}

// hide adds a secret to those that are scrubbed. It is called under mu.
func (t *tokens) hide(secret string) {
	isSame := func(other string) bool { return other == secret }
	all := append(slices.DeleteFunc(slices.Clone(t.hidden()), isSame), secret)
	t.secrets.Store(new(all[max(len(all)-keptSecrets, 0):]))
}

// hidden may be called on nil.
func (t *tokens) hidden() []string {
	if t == nil || t.secrets.Load() == nil {
		return nil
	}
	return *t.secrets.Load()
}
