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
	host, port, err := natsHostPort(address)
	if err != nil {
		return embeddedServer{}, err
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
	if err := awaitNATS(s, fatal.failed); err != nil {
		stop()
		return embeddedServer{}, err
	}
	return embeddedServer{URL: s.ClientURL(), Stop: stop}, nil
}

func natsHostPort(address string) (host string, port int, err error) {
	host, portText, err := net.SplitHostPort(address)
	if err != nil {
		return "", 0, err
	}
	port, err = strconv.Atoi(portText)
	if err != nil {
		return "", 0, fmt.Errorf("the port %q is not a number", portText)
	}
	// To NATS, 0 means its default port.
	if port == 0 {
		port = server.RANDOM_PORT
	}
	return host, port, nil
}

func awaitNATS(s *server.Server, failed <-chan error) error {
	deadline := time.Now().Add(startTimeout)
	for time.Now().Before(deadline) {
		if s.ReadyForConnections(50 * time.Millisecond) {
			return nil
		}
		select {
		case err := <-failed:
			return err
		default:
		}
	}
	return fmt.Errorf("it was not ready within %s", startTimeout)
}

// fatalLog catches the reason why the server did not start, which it tells only to its log.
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
