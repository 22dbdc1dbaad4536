package faults

import (
	"bufio"
	"context"
	"io"
	"net"
	"strconv"
	"strings"
	"sync"
	"testing"
)

// NATS is a proxy that can cut its clients off, at once or just before some publish.
type NATS struct {
	URL string

	mu     sync.Mutex
	cut    bool
	conns  []net.Conn
	cutsAt func(subject string, payload []byte) bool
}

// NewNATS starts a proxy, for the length of a test.
func NewNATS(t testing.TB, target string) *NATS {
	listener, err := new(net.ListenConfig).Listen(context.Background(), "tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	p := &NATS{URL: "nats://" + listener.Addr().String()}
	t.Cleanup(func() {
		_ = listener.Close()
		p.Cut()
	})
	go func() {
		for {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			go p.serve(client, strings.TrimPrefix(target, "nats://"))
		}
	}()
	return p
}

// Cut closes every connection, and refuses new ones.
func (p *NATS) Cut() {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, conn := range p.conns {
		_ = conn.Close()
	}
	p.cut = true
	p.conns = nil
}

// Heal takes connections again.
func (p *NATS) Heal() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.cut = false
	p.cutsAt = nil
}

// CutAt calls Cut at the first publish for which cuts is true. That publish is not passed on.
func (p *NATS) CutAt(cuts func(subject string, payload []byte) bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.cutsAt = cuts
}

func (p *NATS) serve(client net.Conn, target string) {
	defer func() { _ = client.Close() }()
	server, err := new(net.Dialer).DialContext(context.Background(), "tcp", target)
	if err != nil {
		return
	}
	defer func() { _ = server.Close() }()
	p.mu.Lock()
	cut := p.cut
	p.conns = append(p.conns, client, server)
	p.mu.Unlock()
	if cut {
		return
	}
	go func() {
		_, _ = io.Copy(client, server)
		_ = client.Close()
	}()
	from := bufio.NewReader(client)
	for {
		if !p.relay(from, server) {
			return
		}
	}
}

// relay passes one operation of the client's, and reports whether to go on.
func (p *NATS) relay(from *bufio.Reader, to io.Writer) bool {
	line, err := from.ReadString('\n')
	if err != nil {
		return false
	}
	var payload []byte
	// A publish is "PUB subject ... size", or the same with HPUB, and then its payload.
	words := strings.Fields(line)
	if len(words) > 2 && strings.HasSuffix(words[0], "PUB") {
		size, _ := strconv.Atoi(words[len(words)-1])
		payload = make([]byte, size+len("\r\n"))
		if _, err := io.ReadFull(from, payload); err != nil {
			return false
		}
		p.mu.Lock()
		cuts := p.cutsAt
		p.mu.Unlock()
		if cuts != nil && cuts(words[1], payload) {
			p.Cut()
			return false
		}
	}
	_, err = to.Write(append([]byte(line), payload...))
	return err == nil
}
