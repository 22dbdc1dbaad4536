// Package faults has proxies that put faults between a worker and its real servers.
package faults

import (
	"bytes"
	"context"
	"io"
	"maps"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
)

// Call is one request on its way to the server.
type Call struct {
	*http.Request
	Text string
	// Reply goes to the worker.
	Reply http.ResponseWriter

	proxy *HTTP
}

// Is reports whether the call is to a path that ends in /name, with a body that holds some texts.
func (c Call) Is(name string, holding ...string) bool {
	for _, text := range holding {
		if !strings.Contains(c.Text, text) {
			return false
		}
	}
	return strings.HasSuffix(c.URL.Path, "/"+name)
}

// Deliver sends the call to the server, even if the worker has given up on it, and returns the
// answer.
func (c Call) Deliver() (status int, header http.Header, body []byte) {
	url := c.proxy.target + c.URL.RequestURI()
	text := strings.NewReader(c.Text)
	request, err := http.NewRequestWithContext(context.Background(), c.Method, url, text)
	if err != nil {
		return http.StatusBadGateway, nil, nil
	}
	request.Header = c.Header.Clone()
	response, err := c.proxy.transport.RoundTrip(request)
	if err != nil {
		return http.StatusBadGateway, nil, nil
	}
	defer func() { _ = response.Body.Close() }()
	body, _ = io.ReadAll(response.Body)
	return response.StatusCode, response.Header, body
}

// Pass delivers the call and hands the answer back.
func (c Call) Pass() {
	status, header, body := c.Deliver()
	maps.Copy(c.Reply.Header(), header)
	c.Answer(status, string(body))
}

// Answer replies in place of the server.
func (c Call) Answer(status int, body string) {
	c.Reply.Header().Set("Content-Type", "application/json")
	c.Reply.WriteHeader(status)
	_, _ = io.WriteString(c.Reply, body)
}

// HTTP is a proxy that passes everything until it is told otherwise.
type HTTP struct {
	URL string

	target    string
	transport *http.Transport
	handle    atomic.Pointer[func(Call)]
}

// NewHTTP starts a proxy, for the length of a test.
func NewHTTP(t testing.TB, target string) *HTTP {
	p, stop := StartHTTP(target)
	t.Cleanup(stop)
	return p
}

// StartHTTP is NewHTTP for a program that is not a test.
func StartHTTP(target string) (p *HTTP, stop func()) {
	p = &HTTP{target: target, transport: &http.Transport{}}
	p.Heal()
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		var body bytes.Buffer
		_, _ = body.ReadFrom(r.Body)
		handle := *p.handle.Load()
		handle(Call{Request: r, Text: body.String(), Reply: w, proxy: p})
	}))
	p.URL = server.URL
	return p, func() {
		server.CloseClientConnections()
		server.Close()
		p.transport.CloseIdleConnections()
	}
}

// Handle sends every call to handle.
func (p *HTTP) Handle(handle func(Call)) { p.handle.Store(&handle) }

// On sends to handle the calls that match as in Call.Is, and passes the rest.
func (p *HTTP) On(name, holding string, handle func(Call)) {
	p.Handle(func(c Call) {
		if c.Is(name, holding) {
			handle(c)
		} else {
			c.Pass()
		}
	})
}

// Heal passes everything again.
func (p *HTTP) Heal() { p.Handle(Call.Pass) }
