package servers

import (
	"context"
	"fmt"
	"net"
	"os"
	"sync/atomic"
)

// These ports are below those of outgoing connections, one of which could otherwise take a port
// before its server does.
const (
	firstPort = 12000
	portCount = 20000
)

var portsTried atomic.Int64

// FreeAddress returns a loopback address on which nothing listens.
func FreeAddress() string {
	// Test binaries run side by side, so each starts at another place in the range.
	start := int64(os.Getpid()) * 997
	for {
		address := fmt.Sprintf("127.0.0.1:%d", firstPort+(start+portsTried.Add(1))%portCount)
		listener, err := new(net.ListenConfig).Listen(context.Background(), "tcp", address)
		if err == nil {
			_ = listener.Close()
			return address
		}
	}
}

// Listening returns a check that an address takes connections.
func Listening(address string) func() bool {
	return func() bool {
		conn, err := new(net.Dialer).DialContext(context.Background(), "tcp", address)
		if err != nil {
			return false
		}
		_ = conn.Close()
		return true
	}
}

func portOf(address string) string {
	_, port, _ := net.SplitHostPort(address)
	return port
}
