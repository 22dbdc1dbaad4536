package fga

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"

	"golang.org/x/oauth2"
	"golang.org/x/oauth2/clientcredentials"

	"github.com/tuplesync/tuplesync/internal/base/secrets"
)

// newTokens returns nil where there are no credentials. A secret's file is read again for each
// new token, so that one which was rotated is picked up.
func (c *Client) newTokens() (*tokens, error) {
	s := c.settings
	key, err := s.presharedKey()
	if err != nil {
		return nil, err
	}
	clientSecret, err := s.clientSecret()
	if err != nil {
		return nil, err
	}
	c.secrets = append(c.secrets, key, clientSecret)

	oidc := s.TokenURL != "" || s.ClientID != "" || clientSecret != ""
	switch {
	case key != "" && oidc:
		return nil, errors.New(
			"both OPENFGA_API_TOKEN and OIDC client credentials are set: keep one")
	case key != "":
		return &tokens{fetch: s.keyAsToken}, nil
	case !oidc:
		return nil, nil
	case s.TokenURL == "" || s.ClientID == "" || clientSecret == "":
		return nil, errors.New("OIDC client credentials are incomplete: " +
			"set OPENFGA_TOKEN_URL, OPENFGA_CLIENT_ID and OPENFGA_CLIENT_SECRET")
	}
	return c.issuedTokens(clientSecret)
}

func (s Settings) presharedKey() (string, error) {
	return secrets.Secret("OPENFGA_API_TOKEN", s.Token, s.TokenFile)
}

func (s Settings) clientSecret() (string, error) {
	return secrets.Secret("OPENFGA_CLIENT_SECRET", s.ClientSecret, s.ClientSecretFile)
}

func (s Settings) keyAsToken() (*oauth2.Token, error) {
	key, err := s.presharedKey()
	return &oauth2.Token{AccessToken: key}, err
}

// issuedTokens does not use the SDK's own flow, because that retries inside our retries and
// fetches tokens with no time-out.
func (c *Client) issuedTokens(clientSecret string) (*tokens, error) {
	s := c.settings
	endpoint, err := tokenEndpoint(s.TokenURL)
	if err != nil {
		return nil, err
	}
	flow := clientcredentials.Config{
		ClientID:     s.ClientID,
		ClientSecret: clientSecret,
		TokenURL:     endpoint,
		Scopes:       strings.Fields(s.Scopes),
	}
	if s.Audience != "" {
		flow.EndpointParams = url.Values{"audience": {s.Audience}}
	}
	fetcher := &http.Client{Transport: c.transport, Timeout: CallTimeout / 2}
	ctx := context.WithValue(context.Background(), oauth2.HTTPClient, fetcher)
	issued := &tokens{paced: true}
	issued.fetch = func() (*oauth2.Token, error) {
		// While the file cannot be read, the last secret may still be good.
		if secret, err := s.clientSecret(); err == nil {
			issued.hide(secret)
			flow.ClientSecret = secret
		}
		return flow.Token(ctx)
	}
	return issued, nil
}

// sendWithToken tries once more where the token is refused and another is to be had. A call that
// was refused has changed nothing.
func (c *Client) sendWithToken(ctx context.Context, r request) (*response, *Error) {
	token, err := c.tokens.get()
	if err != nil {
		return nil, c.scrubbed(noToken(err))
	}
	reply, failure := c.send(ctx, r, token)
	if failure == nil || failure.Cause != CauseAuth {
		return reply, failure
	}
	replaced, err := c.tokens.replace(token)
	if replaced {
		return c.send(ctx, r, c.tokens.held.Load())
	}
	if err != nil {
		failure.Message += "; " + c.scrubbed(noToken(err)).Message
	}
	return reply, failure
}

// noToken leaves out the text of an issuer's refusal, which can repeat the secret.
func noToken(err error) *Error {
	reason := err.Error()
	if refusal, ok := errors.AsType[*oauth2.RetrieveError](err); ok {
		reason = fmt.Sprintf("its issuer answered %d %s",
			refusal.Response.StatusCode, refusal.ErrorCode)
	} else if failed, ok := errors.AsType[*url.Error](err); ok {
		reason = "OPENFGA_TOKEN_URL does not answer: " + failed.Err.Error()
	}
	return &Error{Cause: CauseAuth, Message: "no token: " + reason}
}

// tokenEndpoint completes a bare issuer as OpenFGA's SDKs do.
func tokenEndpoint(issuer string) (string, error) {
	if !strings.Contains(issuer, "://") {
		issuer = "https://" + issuer
	}
	endpoint, err := url.Parse(issuer)
	if err != nil {
		return "", errors.New(
			"OPENFGA_TOKEN_URL is not a URL: give the identity provider's token endpoint")
	}
	if strings.Trim(endpoint.Path, "/") == "" {
		endpoint.Path = "/oauth/token"
	}
	return endpoint.String(), nil
}
