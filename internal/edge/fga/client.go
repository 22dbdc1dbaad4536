// Package fga is the edge to OpenFGA. Each call is one attempt through the SDK, and
// fails with an *Error whose Cause says what to do about it.
package fga

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"sync/atomic"
	"time"

	"github.com/go-json-experiment/json"
	openfga "github.com/openfga/go-sdk"
	"github.com/openfga/go-sdk/telemetry"
	"golang.org/x/oauth2"

	"github.com/tuplesync/tuplesync/internal/base/secrets"
)

// CallTimeout bounds one call. OpenFGA's own default deadline is 3 seconds.
const CallTimeout = 10 * time.Second

const (
	idleConnections = 32
	// maxQuiet keeps one wild Retry-After from holding up revocations for days.
	maxQuiet = 10 * time.Minute
)

// Settings says how to reach OpenFGA.
type Settings struct {
	URL       string `name:"openfga-url" env:"OPENFGA_HTTP,FGA_API_URL" default:"${openfga_url}" help:"OpenFGA's HTTP API."`
	StoreID   string `name:"store-id" env:"OPENFGA_STORE_ID,FGA_STORE_ID" help:"The store. It wins over the name."`
	StoreName string `name:"store-name" env:"OPENFGA_STORE_NAME" default:"caipe-openfga" help:"The store, by name."`

	Token            string `name:"openfga-token" env:"OPENFGA_API_TOKEN,FGA_API_TOKEN" help:"A preshared key."`
	TokenFile        string `name:"openfga-token-file" env:"OPENFGA_API_TOKEN_FILE" help:"A file that holds the preshared key."`
	TokenURL         string `name:"openfga-token-url" env:"OPENFGA_TOKEN_URL,FGA_API_TOKEN_ISSUER" help:"The OIDC token endpoint, for client credentials."`
	ClientID         string `name:"openfga-client-id" env:"OPENFGA_CLIENT_ID,FGA_CLIENT_ID" help:"The OIDC client."`
	ClientSecret     string `name:"openfga-client-secret" env:"OPENFGA_CLIENT_SECRET,FGA_CLIENT_SECRET" help:"The OIDC client's secret."`
	ClientSecretFile string `name:"openfga-client-secret-file" env:"OPENFGA_CLIENT_SECRET_FILE" help:"A file that holds the OIDC client's secret."`
	Audience         string `name:"openfga-audience" env:"OPENFGA_API_AUDIENCE,FGA_API_AUDIENCE" help:"The audience to ask a token for."`
	Scopes           string `name:"openfga-scopes" env:"OPENFGA_API_SCOPES,FGA_API_SCOPES" help:"The scopes to ask a token for, with spaces between."`
	CAFile           string `name:"openfga-ca" env:"OPENFGA_CA_FILE" help:"More authorities to trust, as PEM."`

	MaxTuplesPerWrite int           `name:"max-tuples-per-write" env:"OPENFGA_MAX_TUPLES_PER_WRITE" default:"100" help:"The server's limit. A lower one is found by itself."`
	Concurrency       int           `name:"write-concurrency" env:"TUPLESYNC_WRITE_CONCURRENCY" default:"3" help:"Calls to OpenFGA in flight at once."`
	ListDeadline      time.Duration `name:"list-deadline" env:"OPENFGA_LIST_OBJECTS_DEADLINE" default:"3s" help:"The server's own setting of that name. A listing that takes about as long is taken to be cut short."`
}

// Client calls one OpenFGA server.
type Client struct {
	settings  Settings
	api       openfga.APIExecutor
	transport *http.Transport
	// secrets are scrubbed from the messages of errors.
	secrets []string
	// quietUntil holds every call back after a Retry-After, in Unix nanoseconds.
	quietUntil atomic.Int64
}

// New checks the settings. It makes no call.
func New(settings Settings) (*Client, error) {
	address, err := url.Parse(strings.TrimRight(strings.TrimSpace(settings.URL), "/"))
	if err != nil || address.Host == "" || (address.Scheme != "http" && address.Scheme != "https") {
		return nil, badURL(settings.URL)
	}
	if settings.MaxTuplesPerWrite < 1 || settings.Concurrency < 1 {
		return nil, errors.New(
			"--max-tuples-per-write and --write-concurrency must each be at least 1")
	}
	tlsConfig, err := secrets.ClientTLS(settings.CAFile)
	if err != nil {
		return nil, fmt.Errorf("OPENFGA_CA_FILE: %w", err)
	}
	transport := &http.Transport{
		Proxy:               http.ProxyFromEnvironment,
		TLSClientConfig:     tlsConfig,
		MaxIdleConnsPerHost: idleConnections,
		IdleConnTimeout:     time.Minute,
	}
	password, _ := address.User.Password()
	c := &Client{settings: settings, transport: transport, secrets: []string{password}}
	httpClient, err := c.httpClient()
	if err != nil {
		return nil, err
	}
	config, err := openfga.NewConfiguration(openfga.Configuration{
		ApiUrl:      address.String(),
		HTTPClient:  httpClient,
		RetryParams: &openfga.RetryParams{MaxRetry: 0, MinWaitInMs: 1},
		// Nothing exports the SDK's metrics, and labelling them costs as much as encoding a call.
		Telemetry: &telemetry.Configuration{},
	})
	if err != nil {
		return nil, badURL(settings.URL)
	}
	c.api = openfga.NewAPIClient(config).GetAPIExecutor()
	return c, nil
}

func badURL(given string) error {
	return fmt.Errorf("OPENFGA_HTTP is %q: write it as http://host:port or https://host",
		secrets.Address(given))
}

// httpClient adds the credentials, if there are any, to each call.
func (c *Client) httpClient() (*http.Client, error) {
	tokens, err := c.tokenSource()
	if err != nil {
		return nil, err
	}
	client := &http.Client{
		Transport: c.transport,
		// A redirect would turn a write into a GET of some page, whose 200 means nothing.
		CheckRedirect: func(*http.Request, []*http.Request) error {
			return http.ErrUseLastResponse
		},
	}
	if tokens != nil {
		client.Transport = &oauth2.Transport{Base: c.transport, Source: tokens}
	}
	return client, nil
}

// Close releases idle connections.
func (c *Client) Close() { c.transport.CloseIdleConnections() }

// rawBody takes a reply as it is.
type rawBody []byte

// request is one call.
type request struct {
	operation, method, path string
	query                   url.Values
	body                    any
	// into is where the reply is decoded. With nil, the reply need only be a JSON object.
	into any
}

func (c *Client) call(ctx context.Context, r request) (http.Header, error) {
	// This fails instead of waiting, since what the caller wants to write may change meanwhile.
	if wait := time.Until(time.Unix(0, c.quietUntil.Load())); wait > 0 {
		return nil, &Error{
			Cause:   CauseRateLimited,
			Status:  http.StatusTooManyRequests,
			Message: "it asked for no calls in the next " + wait.Round(time.Millisecond).String(),
			address: secrets.Address(c.settings.URL),
		}
	}
	ctx, cancel := context.WithTimeout(ctx, CallTimeout)
	defer cancel()
	response, err := c.api.Execute(ctx, openfga.APIExecutorRequest{
		OperationName:   r.operation,
		Method:          r.method,
		Path:            r.path,
		QueryParameters: r.query,
		Body:            r.body,
	})
	if err != nil {
		failure := c.classify(response, err)
		if failure.RetryAfter > 0 {
			c.quietUntil.Store(time.Now().Add(min(failure.RetryAfter, maxQuiet)).UnixNano())
		}
		return nil, failure
	}
	if raw, ok := r.into.(*rawBody); ok {
		*raw = response.Body
		return response.Headers, nil
	}
	if r.into == nil {
		r.into = &struct{}{}
	}
	if json.Unmarshal(response.Body, r.into) != nil {
		return nil, &Error{
			Cause:         CauseServer,
			Message:       "the reply is not OpenFGA's JSON",
			MayHaveLanded: true,
			address:       secrets.Address(c.settings.URL),
		}
	}
	return response.Headers, nil
}
