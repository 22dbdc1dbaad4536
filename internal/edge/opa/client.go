// Package opa asks an OPA server what its policy still wants of each row.
package opa

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"regexp"
	"strings"
	"sync/atomic"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/tuplesync/tuplesync/internal/base/secrets"
	"github.com/tuplesync/tuplesync/internal/base/usertext"
	"github.com/tuplesync/tuplesync/internal/core/residual"
)

const (
	defaultTimeout = 5 * time.Second
	maxReplyBytes  = 16 << 20
	// maxReasonBytes bounds what an error repeats of OPA's words.
	maxReasonBytes = 1000
)

// Settings says how to reach OPA, and which rules to ask. Only URL and Rule are required.
type Settings struct {
	URL      string
	Rule     string
	MaskRule string
	Token    string
	CAFile   string
	Timeout  time.Duration
}

// Client is safe for concurrent use.
type Client struct {
	base     string
	token    string
	rule     path
	maskRule path
	timeout  time.Duration
	http     *http.Client
	surveyed atomic.Pointer[survey]
}

// New calls no server.
func New(s Settings) (*Client, error) {
	address, err := url.Parse(s.URL)
	if err != nil || address.Scheme != "http" && address.Scheme != "https" ||
		address.Host == "" || strings.ContainsAny(s.URL, "?#") {
		return nil, fmt.Errorf("TUPLESYNC_OPA_URL is %q: give the server's address, "+
			"such as http://127.0.0.1:8181", secrets.Address(s.URL))
	}
	if s.Timeout < 0 {
		return nil, errors.New("TUPLESYNC_OPA_TIMEOUT is negative: give a time such as 5s")
	}
	c := &Client{
		base:    strings.TrimRight(s.URL, "/"),
		token:   s.Token,
		timeout: cmp.Or(s.Timeout, defaultTimeout),
	}
	c.rule, err = parsePath("TUPLESYNC_OPA_RULE", s.Rule)
	if err == nil && s.MaskRule != "" {
		c.maskRule, err = parsePath("TUPLESYNC_OPA_MASK_RULE", s.MaskRule)
	}
	if err != nil {
		return nil, err
	}
	transport := http.DefaultTransport.(*http.Transport).Clone()
	transport.MaxIdleConnsPerHost = 32
	transport.TLSClientConfig, err = secrets.ClientTLS(s.CAFile)
	if err != nil {
		return nil, fmt.Errorf("TUPLESYNC_OPA_CA_FILE: %w", err)
	}
	c.http = &http.Client{
		Transport: transport,
		// A redirect would carry the principal's attributes elsewhere, and bring back a verdict.
		CheckRedirect: func(*http.Request, []*http.Request) error {
			return http.ErrUseLastResponse
		},
	}
	return c, nil
}

// Close drops idle connections.
func (c *Client) Close() { c.http.CloseIdleConnections() }

// path names a rule from the root of OPA's data.
type path []string

var pathSegment = regexp.MustCompile(`^[A-Za-z_][A-Za-z0-9_-]*$`)

// parsePath takes authz/allow, and data.authz.allow as Rego spells it.
func parsePath(variable, text string) (path, error) {
	segments := strings.Split(strings.Trim(text, "/"), "/")
	if len(segments) == 1 {
		segments = strings.Split(strings.TrimPrefix(segments[0], "data."), ".")
	}
	for _, segment := range segments {
		if len(segments) < 2 || !pathSegment.MatchString(segment) {
			return nil, fmt.Errorf("%s is %q: give a package and a rule, such as authz/allow",
				variable, text)
		}
	}
	return segments, nil
}

func (p path) String() string { return strings.Join(p, "/") }

// ref is the path in Rego.
func (p path) ref() string {
	ref := "data"
	for _, segment := range p {
		ref += fmt.Sprintf("[%q]", segment)
	}
	return ref
}

func unavailable(format string, args ...any) error {
	return &residual.UnavailableError{Engine: "OPA", Err: fmt.Errorf(format, args...)}
}

func (c *Client) refuse(format string, args ...any) error {
	return &residual.PolicyError{Policy: c.rule.String(), Reason: fmt.Sprintf(format, args...)}
}

// call gets a route, or posts a body to it, and decodes the JSON object that comes back.
func (c *Client) call(ctx context.Context, route, accept string, body, reply any) error {
	request, err := c.newRequest(ctx, route, body)
	if err != nil {
		return err
	}
	request.Header.Set("Accept", accept)
	response, err := c.http.Do(request)
	if err != nil {
		// The outer error repeats the address, with any user's name.
		return unavailable("%w", cmp.Or(errors.Unwrap(err), err))
	}
	defer func() { _ = response.Body.Close() }()
	text, err := io.ReadAll(io.LimitReader(response.Body, maxReplyBytes+1))
	switch {
	case err != nil:
		return unavailable("%w", err)
	case len(text) > maxReplyBytes:
		return unavailable("its reply to %s is over %d MiB", route, maxReplyBytes>>20)
	case response.StatusCode != http.StatusOK:
		return c.failure(route, response.StatusCode, text)
	case jsontext.Value(text).Kind() != '{' || json.Unmarshal(text, reply) != nil:
		return unavailable("its reply to %s is not what OPA sends: check TUPLESYNC_OPA_URL", route)
	}
	return nil
}

func (c *Client) newRequest(ctx context.Context, route string, body any) (*http.Request, error) {
	method := http.MethodGet
	var payload bytes.Buffer
	if body != nil {
		method = http.MethodPost
		if err := json.MarshalWrite(&payload, body); err != nil {
			return nil, &residual.InputError{Reason: "the request holds text that is not UTF-8"}
		}
	}
	request, err := http.NewRequestWithContext(ctx, method, c.base+route, &payload)
	if err != nil {
		return nil, unavailable("%s makes no valid address", route)
	}
	request.Header.Set("Content-Type", "application/json")
	if c.token != "" {
		request.Header.Set("Authorization", "Bearer "+c.token)
	}
	return request, nil
}

// problem is the body of an error from OPA.
type problem struct {
	Message string `json:"message"`
	Errors  []struct {
		Message  string `json:"message"`
		Location struct {
			File string `json:"file"`
			Row  int    `json:"row"`
		} `json:"location"`
		Details struct {
			Advice string `json:"details"`
		} `json:"details"`
	} `json:"errors"`
}

func (p problem) String() string {
	var reasons []string
	for _, e := range p.Errors {
		reason := e.Message
		if e.Location.File != "" {
			reason = fmt.Sprintf("%s:%d: %s", e.Location.File, e.Location.Row, reason)
		}
		if e.Details.Advice != "" {
			reason += " (" + e.Details.Advice + ")"
		}
		reasons = append(reasons, reason)
	}
	return cmp.Or(strings.Join(reasons, "; "), p.Message, "no reason given")
}

func (c *Client) failure(route string, status int, body []byte) error {
	var p problem
	// A body that is no problem leaves only the status to report.
	_ = json.Unmarshal(body, &p)
	reason := secrets.Scrub(p.String(), c.token)
	reason = usertext.Printable(reason[:min(len(reason), maxReasonBytes)])
	switch {
	case status == http.StatusBadRequest && len(p.Errors) > 0:
		return c.refuse("OPA cannot turn it into a filter: %s", reason)
	case status == http.StatusUnauthorized || status == http.StatusForbidden:
		return unavailable("it answers %d to %s: set TUPLESYNC_OPA_TOKEN to a token that may "+
			"call that route", status, route)
	}
	return unavailable("it answers %d to %s: %s", status, route, reason)
}
