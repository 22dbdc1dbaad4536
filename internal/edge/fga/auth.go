package fga

import (
	"context"
	"errors"
	"net/http"
	"net/url"
	"strings"

	"golang.org/x/oauth2"
	"golang.org/x/oauth2/clientcredentials"

	"github.com/tuplesync/tuplesync/internal/base/secrets"
)

// tokenSource returns nil where there are no credentials. The SDK's own flow is not
// used, because it retries inside our retries and fetches tokens with no time-out.
func (c *Client) tokenSource() (oauth2.TokenSource, error) {
	s := c.settings
	key, err := secrets.Secret("OPENFGA_API_TOKEN", s.Token, s.TokenFile)
	if err != nil {
		return nil, err
	}
	clientSecret, err := secrets.Secret("OPENFGA_CLIENT_SECRET", s.ClientSecret, s.ClientSecretFile)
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
		return oauth2.StaticTokenSource(&oauth2.Token{AccessToken: key}), nil
	case !oidc:
		return nil, nil
	case s.TokenURL == "" || s.ClientID == "" || clientSecret == "":
		return nil, errors.New("OIDC client credentials are incomplete: " +
			"set OPENFGA_TOKEN_URL, OPENFGA_CLIENT_ID and OPENFGA_CLIENT_SECRET")
	}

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
	return flow.TokenSource(ctx), nil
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
