package client

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/go-json-experiment/json"
)

const (
	readTimeout     = 15 * time.Second
	maxProblemBytes = 64 << 10
)

// ReaderOptions configures a Reader.
type ReaderOptions struct {
	// URL is the worker's address, such as http://tuplesync:8484.
	URL string
	// Token is one of the worker's TUPLESYNC_READ_TOKEN.
	Token string
	// Transport is http.DefaultTransport unless set.
	Transport http.RoundTripper
}

// Reader asks a worker questions over HTTP. It is safe for concurrent use.
type Reader struct {
	base  *url.URL
	token string
	http  http.Client
}

// NewReader checks the options, and reaches no server.
func NewReader(options ReaderOptions) (*Reader, error) {
	base, err := url.Parse(options.URL)
	if err != nil || base.User != nil || (base.Scheme != "http" && base.Scheme != "https") {
		// The URL is left out, since it may hold a password.
		return nil, errors.New("the URL must be the worker's address, " +
			"such as http://tuplesync:8484, with no credentials")
	}
	token := strings.TrimSpace(options.Token)
	if token == "" {
		return nil, errors.New("the token is empty: give one of TUPLESYNC_READ_TOKEN")
	}
	noRedirects := func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
	return &Reader{
		base:  base,
		token: token,
		http: http.Client{
			Transport:     options.Transport,
			CheckRedirect: noRedirects,
			Timeout:       readTimeout,
		},
	}, nil
}

// ScopeOptions says which scope is wanted. The zero value asks for can_read on knowledge bases.
type ScopeOptions struct {
	Type     string
	Relation string
	// Context has the parameters for the model's conditions, such as the present time.
	Context map[string]any
	// Cached lets the worker answer from its own cache, which may hear of a bust a moment after
	// yours does.
	Cached bool
}

// Scope asks which objects a subject may reach. With an error, the Scope allows nothing.
func (r *Reader) Scope(ctx context.Context, subject string, options ScopeOptions) (Scope, error) {
	query := url.Values{
		"subject":  {subject},
		"type":     {options.Type},
		"relation": {options.Relation},
		"header":   {"false"},
	}
	if options.Context != nil {
		text, err := json.Marshal(options.Context, json.Deterministic(true))
		if err != nil {
			return Scope{}, fmt.Errorf("encode the context: %w", err)
		}
		query.Set("context", string(text))
	}
	var reply struct {
		Scope string   `json:"scope"`
		IDs   []string `json:"ids"`
	}
	asked := question{method: http.MethodGet, path: "v1/scope", query: query}
	asked.cached = options.Cached
	header, err := r.ask(ctx, asked, &reply)
	if err != nil {
		return Scope{}, err
	}
	conditional := isConditional(header)
	return Scope{All: reply.Scope == "admin", IDs: reply.IDs, Conditional: conditional}, nil
}

func isConditional(reply http.Header) bool { return reply.Get("Tuplesync-Conditional") == "true" }

// question is one request to a worker.
type question struct {
	method, path string
	query        url.Values
	body         []byte
	cached       bool
}

// ask decodes a reply of 200, and leaves into as it is for one of 204.
func (r *Reader) ask(ctx context.Context, q question, into any) (http.Header, error) {
	target := r.base.JoinPath(q.path)
	target.RawQuery = q.query.Encode()
	body := bytes.NewReader(q.body)
	request, err := http.NewRequestWithContext(ctx, q.method, target.String(), body)
	if err != nil {
		return nil, err
	}
	request.Header.Set("Authorization", "Bearer "+r.token)
	if q.body != nil {
		request.Header.Set("Content-Type", "application/json")
	}
	if !q.cached {
		request.Header.Set("Cache-Control", "no-cache")
	}
	response, err := r.http.Do(request)
	if err != nil {
		// Its own text has the whole URL, and so the context.
		return nil, fmt.Errorf("tuplesync at %s does not answer: %w",
			r.base.Host, cmp.Or(errors.Unwrap(err), err))
	}
	defer func() { _ = response.Body.Close() }()
	switch response.StatusCode {
	case http.StatusNoContent:
		return response.Header, nil
	case http.StatusOK:
		if err := json.UnmarshalRead(response.Body, into); err != nil {
			return nil, fmt.Errorf("read the answer of %s: %w", r.base.Host, err)
		}
		return response.Header, nil
	}
	return nil, refusalOf(response)
}

// RefusedError is a worker's answer other than a success.
type RefusedError struct {
	// Status is the HTTP status. After 503, the same question may succeed.
	Status int
	// Detail names the cause and the remedy.
	Detail string
}

func (e *RefusedError) Error() string {
	return fmt.Sprintf("tuplesync answered %d: %s", e.Status, e.Detail)
}

func refusalOf(response *http.Response) error {
	var problem struct {
		Detail string `json:"detail"`
	}
	// A proxy's refusal is no problem document, and then the status is all that is known.
	_ = json.UnmarshalRead(io.LimitReader(response.Body, maxProblemBytes), &problem)
	detail := cmp.Or(problem.Detail, http.StatusText(response.StatusCode))
	return &RefusedError{Status: response.StatusCode, Detail: detail}
}
