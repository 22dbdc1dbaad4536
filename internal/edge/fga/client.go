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
	// defaultModelInterval makes 20 reads a minute. Auth0 FGA allows a store 30.
	defaultModelInterval = 3 * time.Second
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
	ModelInterval     time.Duration `name:"model-interval" env:"TUPLESYNC_MODEL_INTERVAL" default:"3s" help:"Time between looks for a new model. The replicas take turns, so it is for all of them together."`
}

// Client calls one OpenFGA server.
type Client struct {
	settings  Settings
	api       openfga.APIExecutor
	transport *http.Transport
	// secrets are scrubbed from the messages of errors.
	secrets []string
	// tokens is nil where there are no credentials.
	tokens *tokens
	pauses pauses
}

// New checks the settings. It makes no call.
func New(settings Settings) (*Client, error) {
	address, err := url.Parse(strings.TrimRight(strings.TrimSpace(settings.URL), "/"))
	if err != nil || address.Host == "" || (address.Scheme != "http" && address.Scheme != "https") {
		return nil, badURL(settings.URL)
	}
	if err := settings.checkRanges(); err != nil {
		return nil, err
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
	c.tokens, err = c.newTokens()
	if err != nil {
		return nil, err
	}
	config, err := openfga.NewConfiguration(openfga.Configuration{
		ApiUrl:      address.String(),
		HTTPClient:  &http.Client{Transport: transport, CheckRedirect: refuseRedirect},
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

func (s Settings) checkRanges() error {
	if s.MaxTuplesPerWrite < 1 || s.Concurrency < 1 {
		return errors.New("--max-tuples-per-write and --write-concurrency must each be at least 1")
	}
	if s.ModelInterval < 0 {
		return fmt.Errorf("TUPLESYNC_MODEL_INTERVAL is %s: use a time such as 3s", s.ModelInterval)
	}
	return nil
}

// A redirect would turn a write into a GET of some page, whose 200 means nothing.
func refuseRedirect(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }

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

type response = openfga.APIExecutorResponse

// call returns the reply's header, even with an error.
func (c *Client) call(ctx context.Context, r request) (http.Header, error) {
	// This fails instead of waiting, since what the caller wants to write may change meanwhile.
	if wait := c.pauses.left(r.operation); wait > 0 {
		return nil, c.scrubbed(&Error{
			Cause:  CauseRateLimited,
			Status: http.StatusTooManyRequests,
			Message: fmt.Sprintf("it asked for no %s calls in the next %s",
				r.operation, wait.Round(time.Millisecond)),
			RetryAfter: wait,
			operation:  r.operation,
		})
	}
	ctx, cancel := context.WithTimeout(ctx, CallTimeout)
	defer cancel()
	var (
		reply   *response
		failure *Error
	)
	if c.tokens == nil {
		reply, failure = c.send(ctx, r, nil)
	} else {
		reply, failure = c.sendWithToken(ctx, r)
	}
	switch {
	case failure == nil:
		return reply.Headers, c.decode(reply.Body, r.into)
	case reply == nil:
		return nil, failure
	}
	c.pauses.note(failure)
	return reply.Headers, failure
}

// send takes nil for no token.
func (c *Client) send(ctx context.Context, r request, token *oauth2.Token) (*response, *Error) {
	sent := openfga.APIExecutorRequest{
		OperationName:   r.operation,
		Method:          r.method,
		Path:            r.path,
		QueryParameters: r.query,
		Body:            r.body,
	}
	if token != nil {
		sent.Headers = map[string]string{"Authorization": token.Type() + " " + token.AccessToken}
	}
	reply, err := c.api.Execute(ctx, sent)
	if err == nil {
		return reply, nil
	}
	failure := c.classify(reply, err)
	failure.operation = r.operation
	return reply, failure
}

func (c *Client) decode(body []byte, into any) error {
	if raw, ok := into.(*rawBody); ok {
		*raw = body
		return nil
	}
	if into == nil {
		into = &struct{}{}
	}
	if json.Unmarshal(body, into) != nil {
		return c.scrubbed(&Error{
			Cause:         CauseServer,
			Message:       "the reply is not OpenFGA's JSON",
			MayHaveLanded: true,
		})
	}
	return nil
}
