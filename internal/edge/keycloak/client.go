package keycloak

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/tuplesync/tuplesync/internal/base/retry"
	"github.com/tuplesync/tuplesync/internal/base/secrets"
)

const (
	callTimeout   = time.Minute
	maxReplyBytes = 64 << 20
	callsAtOnce   = 4
	// longestPause and maxPauses bound how far a Retry-After stretches one call's patience.
	longestPause = 5 * time.Minute
	maxPauses    = 10
	// maxRenewals is how many tokens one call may have refused.
	maxRenewals = 3
)

// The roles of the client realm-management that calls need.
const (
	viewRealm   = "view-realm"
	viewUsers   = "view-users"
	viewClients = "view-clients"
	viewBoth    = viewRealm + " and " + viewUsers
	manageRealm = "manage-realm"
)

// Client calls the Admin API of one realm.
type Client struct {
	base, realm string
	http        *http.Client
	retry       retry.Policy
	session     session
	// reached is set once the server has answered. Until then, silence means a wrong address.
	reached atomic.Bool
}

// New checks the settings, and calls nothing.
func New(settings Settings, policy retry.Policy) (*Client, error) {
	realm, err := settings.realm()
	if err != nil {
		return nil, err
	}
	base, err := settings.baseURL()
	if err != nil {
		return nil, err
	}
	form, loginRealm, err := settings.login(realm)
	if err != nil {
		return nil, err
	}
	trust, err := secrets.ClientTLS(settings.CAFile)
	if err != nil {
		return nil, fmt.Errorf("KEYCLOAK_CA_FILE: %w", err)
	}
	caller := &http.Client{
		Timeout: callTimeout,
		Transport: &http.Transport{
			Proxy:               http.ProxyFromEnvironment,
			TLSClientConfig:     trust,
			MaxIdleConnsPerHost: callsAtOnce,
		},
		// A redirect would carry the secret or the token to wherever it points.
		CheckRedirect: func(*http.Request, []*http.Request) error {
			return http.ErrUseLastResponse
		},
	}
	return &Client{
		base:    base,
		realm:   realm,
		http:    caller,
		retry:   policy,
		session: session{form: form, realm: loginRealm},
	}, nil
}

// Close releases the connections.
func (c *Client) Close() { c.http.CloseIdleConnections() }

// call is one request. Its path is escaped, and is below the realm.
type call struct {
	method, path string
	query        url.Values
	needs        string
}

func get(needs string, segments ...string) call {
	var path strings.Builder
	for _, segment := range segments {
		path.WriteString("/" + url.PathEscape(segment))
	}
	return call{method: http.MethodGet, path: path.String(), query: url.Values{}, needs: needs}
}

// statusError is a reply that is no success. It has none of the body, which could repeat a secret.
type statusError struct {
	call   string
	status int
	pause  time.Duration
	remedy string
}

func (e *statusError) Error() string {
	return fmt.Sprintf("Keycloak answers %s with %d %s: %s",
		e.call, e.status, http.StatusText(e.status), e.remedy)
}

func (e *statusError) mayPass() bool {
	return e.status == http.StatusTooManyRequests || e.status >= http.StatusInternalServerError
}

func hasStatus(err error, status int) bool {
	failure, ok := errors.AsType[*statusError](err)
	return ok && failure.status == status
}

// do makes a call until it works or cannot, and decodes the reply into a value, unless that is nil.
func (c *Client) do(ctx context.Context, what call, into any) error {
	renewals, pauses := 0, 0
	return c.retry.Do(ctx, "call Keycloak", func(ctx context.Context) error {
		err := c.attempt(ctx, what, into)
		failure, answered := errors.AsType[*statusError](err)
		switch {
		case !answered || retry.IsTerminal(err):
		case failure.status == http.StatusUnauthorized && renewals < maxRenewals:
			renewals++
			retry.Pulse(ctx)
		case !failure.mayPass() || failure.pause > longestPause || pauses == maxPauses:
			return retry.Terminal(err)
		case failure.pause > 0:
			pauses++
			select {
			case <-ctx.Done():
			case <-time.After(failure.pause):
			}
			retry.Pulse(ctx)
		}
		return err
	})
}

func (c *Client) attempt(ctx context.Context, what call, into any) error {
	token, err := c.token(ctx)
	if err != nil {
		return err
	}
	address := c.base + "/admin/realms/" + url.PathEscape(c.realm) + what.path
	request, err := http.NewRequestWithContext(ctx, what.method, address, nil)
	if err != nil {
		return retry.Terminal(err)
	}
	request.URL.RawQuery = what.query.Encode()
	request.Header.Set("Authorization", "Bearer "+token)
	err = c.send(request, token, into)
	failure, answered := errors.AsType[*statusError](err)
	switch {
	case !answered:
	case failure.status == http.StatusUnauthorized:
		c.session.forget(token)
		failure.remedy = "it refuses its own tokens, so check KEYCLOAK_LOGIN_REALM, " +
			"and that KEYCLOAK_URL has the host name that the realm issues tokens for"
	case failure.status == http.StatusForbidden:
		failure.remedy = "give the account " + what.needs + ", of the client realm-management"
	case failure.status == http.StatusNotFound:
		failure.remedy = "check KEYCLOAK_REALM, or run it again if the realm was changed meanwhile"
	}
	return err
}

// send makes one request. token is kept out of its errors, as the account's secret is.
func (c *Client) send(request *http.Request, token string, into any) error {
	name := request.Method + " " + request.URL.EscapedPath()
	request.Header.Set("Accept", "application/json")
	response, err := c.http.Do(request)
	if err != nil {
		return c.silence(request.Context(), err, token)
	}
	defer func() { _ = response.Body.Close() }()
	c.reached.Store(true)
	body, err := io.ReadAll(io.LimitReader(response.Body, maxReplyBytes))
	if err != nil {
		return c.silence(request.Context(), err, token)
	}
	if response.StatusCode >= http.StatusMultipleChoices {
		return failureOf(name, response)
	}
	// A null would decode as an empty list.
	isNull := strings.TrimSpace(string(body)) == "null"
	if into != nil && (isNull || json.Unmarshal(body, into) != nil) {
		err := fmt.Errorf("the reply to %s is not Keycloak's: check KEYCLOAK_URL", name)
		return retry.Terminal(err)
	}
	return nil
}

func (c *Client) silence(ctx context.Context, cause error, token string) error {
	if ctx.Err() != nil {
		return ctx.Err()
	}
	form := c.session.form
	text := secrets.Scrub(cause.Error(), token, form.Get("client_secret"), form.Get("password"))
	err := fmt.Errorf("there is no answer from Keycloak at %s (%s): "+
		"check KEYCLOAK_URL, and KEYCLOAK_CA_FILE for a private authority", c.base, text)
	if !c.reached.Load() {
		return retry.Terminal(err)
	}
	return err
}

func failureOf(name string, response *http.Response) *statusError {
	failure := &statusError{
		call:   name,
		status: response.StatusCode,
		pause:  pauseOf(response.Header.Get("Retry-After")),
		remedy: "see the server's log",
	}
	switch {
	case failure.status < http.StatusBadRequest:
		failure.remedy = "redirects are not followed, so set KEYCLOAK_URL to the final address"
	case failure.mayPass():
		failure.remedy = "it is busy or failing, so run this again later"
	}
	return failure
}

// pauseOf reads a Retry-After, which is seconds or a date.
func pauseOf(header string) time.Duration {
	if seconds, err := strconv.ParseUint(header, 10, 32); err == nil {
		return time.Duration(seconds) * time.Second
	}
	if at, err := http.ParseTime(header); err == nil {
		return time.Until(at)
	}
	return 0
}
