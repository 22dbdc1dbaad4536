package keycloak

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"net/url"
	"strings"
	"sync"
	"time"

	"github.com/tuplesync/tuplesync/internal/base/retry"
)

// assumedLife is for a token that does not say how many seconds it lasts.
const assumedLife = 60

// session is the account, and its present token.
type session struct {
	form  url.Values
	realm string

	mu      sync.Mutex
	token   string
	renewAt time.Time
	// refusal stops further sign-ins, which could get the account locked.
	refusal error
}

// token returns a token that has some life left.
func (c *Client) token(ctx context.Context) (string, error) {
	s := &c.session
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.refusal != nil || (s.token != "" && time.Now().Before(s.renewAt)) {
		return s.token, s.refusal
	}
	err := c.signIn(ctx)
	if retry.IsTerminal(err) {
		s.refusal = err
	}
	return s.token, err
}

func (c *Client) signIn(ctx context.Context) error {
	s := &c.session
	address := c.base + "/realms/" + url.PathEscape(s.realm) + "/protocol/openid-connect/token"
	form := strings.NewReader(s.form.Encode())
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, address, form)
	if err != nil {
		return retry.Terminal(err)
	}
	request.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	var issued struct {
		Token   string `json:"access_token"`
		Seconds int    `json:"expires_in"`
	}
	asked := time.Now()
	if err := c.send(request, s.token, &issued); err != nil {
		return s.explain(err)
	}
	if issued.Token == "" {
		return retry.Terminal(errors.New("the sign-in gave no token: check KEYCLOAK_URL"))
	}
	life := time.Duration(cmp.Or(issued.Seconds, assumedLife)) * time.Second
	s.token = issued.Token
	s.renewAt = asked.Add(life * 3 / 4)
	return nil
}

// explain adds the remedy to a sign-in that failed.
func (s *session) explain(err error) error {
	failure, answered := errors.AsType[*statusError](err)
	switch {
	case !answered || failure.mayPass():
		return err
	case failure.status < http.StatusBadRequest:
	case failure.status == http.StatusNotFound:
		failure.remedy = "check the realm's name, and whether KEYCLOAK_URL must end in /auth"
	case s.form.Has("password"):
		failure.remedy = "check KEYCLOAK_ADMIN, KEYCLOAK_ADMIN_PASSWORD and KEYCLOAK_LOGIN_REALM"
	default:
		failure.remedy = "check KEYCLOAK_ADMIN_CLIENT_ID, KEYCLOAK_ADMIN_CLIENT_SECRET and " +
			"KEYCLOAK_LOGIN_REALM, and that the client has a service account"
	}
	// A 404 from here must not pass for that of the call which needed the token.
	return retry.Terminal(errors.New(failure.Error()))
}

// forget drops a token that was refused, unless another call has replaced it already.
func (s *session) forget(token string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.token == token {
		s.token = ""
	}
}
