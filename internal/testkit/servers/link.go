package servers

import (
	"context"
	"net"
	"sync"
)

// Link is a TCP proxy on loopback that can be cut, or go silent with its connections open.
type Link struct {
	// Address is where it listens.
	Address string

	listener net.Listener
	target   string
	running  sync.WaitGroup

	mu      sync.Mutex
	changed *sync.Cond
	cut     bool
	silent  bool
	conns   map[net.Conn]struct{}
}

// NewLink starts a proxy to a host:port.
func NewLink(target string) (*Link, error) {
	listener, err := new(net.ListenConfig).Listen(context.Background(), "tcp", FreeAddress())
	if err != nil {
		return nil, err
	}
	l := &Link{
		Address:  listener.Addr().String(),
		listener: listener,
		target:   target,
		conns:    map[net.Conn]struct{}{},
	}
	l.changed = sync.NewCond(&l.mu)
	l.running.Go(l.accept)
	return l, nil
}

// Cut closes every connection, and refuses new ones.
func (l *Link) Cut() { l.set(true, false) }

// Silence holds back all that is sent, as a network does that drops every packet.
func (l *Link) Silence() { l.set(false, true) }

// Heal takes connections again, and passes on what was held back.
func (l *Link) Heal() { l.set(false, false) }

// Close ends the proxy.
func (l *Link) Close() {
	_ = l.listener.Close()
	l.Cut()
	l.running.Wait()
}

func (l *Link) set(cut, silent bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.cut = cut
	l.silent = silent
	if cut {
		for conn := range l.conns {
			_ = conn.Close()
		}
	}
	l.changed.Broadcast()
}

func (l *Link) accept() {
	for {
		client, err := l.listener.Accept()
		if err != nil {
			return
		}
		l.running.Go(func() { l.serve(client) })
	}
}

func (l *Link) serve(client net.Conn) {
	defer l.drop(client)
	if !l.admit(client) {
		return
	}
	server, err := new(net.Dialer).DialContext(context.Background(), "tcp", l.target)
	if err != nil {
		return
	}
	defer l.drop(server)
	if !l.admit(server) {
		return
	}
	l.running.Go(func() { l.pass(client, server) })
	l.pass(server, client)
}

// admit reports whether a connection may be used.
func (l *Link) admit(conn net.Conn) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.conns[conn] = struct{}{}
	return !l.cut
}

func (l *Link) drop(conn net.Conn) {
	l.mu.Lock()
	defer l.mu.Unlock()
	delete(l.conns, conn)
	_ = conn.Close()
}

// pass copies one direction. A silent link hides the end of a connection too.
func (l *Link) pass(from, to net.Conn) {
	defer l.drop(to)
	buffer := make([]byte, 32<<10)
	for {
		size, err := from.Read(buffer)
		l.awaitSound()
		if err != nil {
			return
		}
		if _, err := to.Write(buffer[:size]); err != nil {
			return
		}
	}
}

func (l *Link) awaitSound() {
	l.mu.Lock()
	defer l.mu.Unlock()
	for l.silent {
		l.changed.Wait()
	}
}
