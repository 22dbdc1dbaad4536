package sandbox

import (
	"fmt"
	"net"
	"strconv"
	"sync"
	"time"

	"github.com/nats-io/nats-server/v2/server"
)

const startTimeout = time.Minute

// embeddedServer is a running server.
type embeddedServer struct {
	URL string
	// Stop returns once the server's data is safe. It may be called again.
	Stop func()
}

// embedNATS starts a server with JetStream. Port 0 picks a free one.
func embedNATS(address, dir string) (embeddedServer, error) {
	host, portText, err := net.SplitHostPort(address)
	if err != nil {
		return embeddedServer{}, err
	}
	port, err := strconv.Atoi(portText)
	if err != nil {
		return embeddedServer{}, fmt.Errorf("the port %q is not a number", portText)
	}
	if port == 0 {
		port = server.RANDOM_PORT
	}
	options := &server.Options{Host: host, Port: port, JetStream: true, StoreDir: dir, NoSigs: true}
	s, err := server.NewServer(options)
	if err != nil {
		return embeddedServer{}, err
	}
	fatal := fatalLog{failed: make(chan error, 1)}
	s.SetLogger(fatal, false, false)
	stop := sync.OnceFunc(func() {
		s.Shutdown()
		s.WaitForShutdown()
	})
	s.Start()
	for deadline := time.Now().Add(startTimeout); time.Now().Before(deadline); {
		if s.ReadyForConnections(50 * time.Millisecond) {
			return embeddedServer{URL: s.ClientURL(), Stop: stop}, nil
		}
		select {
		case err := <-fatal.failed:
			stop()
			return embeddedServer{}, err
		default:
		}
	}
	stop()
	return embeddedServer{}, fmt.Errorf("it was not ready within %s", startTimeout)
}

// fatalLog keeps the one thing worth knowing, which the server tells only its log: why it did not start.
type fatalLog struct{ failed chan error }

func (l fatalLog) Fatalf(format string, args ...any) {
	select {
	case l.failed <- fmt.Errorf(format, args...):
	default:
	}
}

func (fatalLog) Noticef(string, ...any) {}
func (fatalLog) Warnf(string, ...any)   {}
func (fatalLog) Errorf(string, ...any)  {}
func (fatalLog) Debugf(string, ...any)  {}
func (fatalLog) Tracef(string, ...any)  {}
