// Package broker is the edge to NATS: the connection, the streams, and what goes into them.
package broker

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"os"
	"regexp"
	"strings"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/retry"
	"github.com/tuplesync/tuplesync/internal/secure"
)

// Timeout bounds one request. It is short, since a request that was sent while a
// cluster chose a leader is never answered.
const Timeout = 3 * time.Second

// MaxInFlight is the most publishes that one job may have waiting for their acks.
const MaxInFlight = 2048

var validNamespace = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9_-]{0,63}$`)

// Settings says how to reach NATS.
type Settings struct {
	URL       string `name:"nats-url" env:"NATS_URL" default:"${nats_url}" help:"NATS servers, with commas between."`
	Namespace string `name:"namespace" env:"TUPLESYNC_NAMESPACE" default:"tuplesync" help:"The prefix of subjects and names. Use one for each store."`

	CredsFile string `name:"nats-creds" env:"NATS_CREDS" help:"A credentials file."`
	NKeyFile  string `name:"nats-nkey" env:"NATS_NKEY" help:"A file that holds an NKey seed."`
	Token     string `name:"nats-token" env:"NATS_TOKEN" help:"A token."`
	TokenFile string `name:"nats-token-file" env:"NATS_TOKEN_FILE" help:"A file that holds the token."`
	CAFile    string `name:"nats-ca" env:"NATS_CA" help:"More authorities to trust, as PEM. It turns TLS on."`
	CertFile  string `name:"nats-cert" env:"NATS_CERT" help:"A client certificate, as PEM."`
	KeyFile   string `name:"nats-key" env:"NATS_KEY" help:"The client certificate's key."`
}

// Broker is a connection to NATS, within one namespace.
type Broker struct {
	Conn *nats.Conn
	JS   jetstream.JetStream
	Names

	address string
}

// Names are the names that a namespace gives to things in JetStream.
type Names struct{ events.Namespace }

// EventStream holds the events.
func (n Names) EventStream() string { return n.upper("_EVENTS") }

// BustStream holds recent cache-busts.
func (n Names) BustStream() string { return n.upper("_BUSTS") }

// DeadLetterStream holds rejected events.
func (n Names) DeadLetterStream() string { return n.upper("_DEAD_LETTERS") }

// LedgerBucket holds the facts.
func (n Names) LedgerBucket() string { return n.upper("_LEDGER") }

// LedgerStream is the stream under LedgerBucket.
func (n Names) LedgerStream() string { return "KV_" + n.LedgerBucket() }

// Durable is the consumer that the replicas share.
func (n Names) Durable() string { return string(n.Namespace) }

// StatusSubject is where every replica answers with its state.
func (n Names) StatusSubject() string { return string(n.Namespace) + ".status" }

// IsEventSubject reports whether the event stream takes a subject.
func (n Names) IsEventSubject(subject string) bool {
	return strings.HasPrefix(subject, n.EventSubject(""))
}

func (n Names) upper(suffix string) string { return strings.ToUpper(string(n.Namespace)) + suffix }

// Connect makes one attempt. The connection that it returns reconnects without end.
// A mistake in the settings is a terminal error.
func Connect(settings Settings, more ...nats.Option) (*Broker, error) {
	options, err := settings.options()
	if err != nil {
		return nil, retry.Terminal(err)
	}
	address := secure.Address(settings.URL)
	conn, err := nats.Connect(settings.URL, append(options, more...)...)
	if err != nil {
		return nil, connectError(address, err)
	}
	b, err := New(conn, events.Namespace(settings.Namespace))
	if err != nil {
		conn.Close()
		return nil, retry.Terminal(err)
	}
	b.address = address
	return b, nil
}

// New wraps a connection that the caller owns.
func New(conn *nats.Conn, namespace events.Namespace) (*Broker, error) {
	if err := checkNamespace(string(namespace)); err != nil {
		return nil, err
	}
	js, err := jetstream.New(conn,
		jetstream.WithDefaultTimeout(Timeout), jetstream.WithPublishAsyncTimeout(Timeout), jetstream.WithPublishAsyncMaxPending(1<<20))
	if err != nil {
		return nil, fmt.Errorf("use JetStream: %w", err)
	}
	return &Broker{Conn: conn, JS: js, Names: Names{namespace}, address: secure.Address(conn.ConnectedUrl())}, nil
}

func checkNamespace(namespace string) error {
	if !validNamespace.MatchString(namespace) {
		return fmt.Errorf("TUPLESYNC_NAMESPACE is %q: use up to 64 letters, digits, - and _", namespace)
	}
	return nil
}

// Close sends what is buffered, if it can, and closes the connection.
func (b *Broker) Close() {
	if b.Conn.IsConnected() {
		_ = b.Conn.FlushTimeout(time.Second) // What is not sent was not acknowledged, and will come again.
	}
	b.JS.CleanupPublisher()
	b.Conn.Close()
}

// Check finds the mistakes that need no server to show.
func (s Settings) Check() error {
	_, err := s.options()
	return err
}

func (s Settings) options() ([]nats.Option, error) {
	if err := checkNamespace(s.Namespace); err != nil {
		return nil, err
	}
	options := []nats.Option{
		nats.Name("tuplesync"), nats.MaxReconnects(-1), nats.ReconnectWait(250 * time.Millisecond), nats.IgnoreAuthErrorAbort(),
		nats.PingInterval(2 * time.Second), nats.FlusherTimeout(Timeout),
		// A write that was held through an outage would reach the ledger long after it was given up.
		nats.ReconnectBufSize(-1),
		nats.ErrorHandler(func(*nats.Conn, *nats.Subscription, error) {}),
	}
	token, err := secure.Secret("NATS_TOKEN", s.Token, s.TokenFile)
	if err != nil {
		return nil, err
	}
	if token != "" {
		options = append(options, nats.Token(token))
	}
	if s.CredsFile != "" {
		if _, err := os.Stat(s.CredsFile); err != nil {
			return nil, fmt.Errorf("NATS_CREDS: %w: check the path", err)
		}
		options = append(options, nats.UserCredentials(s.CredsFile))
	}
	if s.NKeyFile != "" {
		option, err := nats.NkeyOptionFromSeed(s.NKeyFile)
		if err != nil {
			return nil, fmt.Errorf("NATS_NKEY: %w: give a file that holds a user's seed", err)
		}
		options = append(options, option)
	}
	if s.CAFile+s.CertFile+s.KeyFile == "" {
		return options, nil
	}
	config, err := secure.ClientTLS(s.CAFile)
	if err != nil {
		return nil, fmt.Errorf("NATS_CA: %w", err)
	}
	if s.CertFile+s.KeyFile != "" {
		pair, err := secure.KeyPair(s.CertFile, s.KeyFile)
		if err != nil {
			return nil, fmt.Errorf("NATS_CERT and NATS_KEY: %w", err)
		}
		config.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return pair() }
	}
	return append(options, nats.Secure(config)), nil
}

func connectError(address string, err error) error {
	text := strings.TrimPrefix(err.Error(), "nats: ")
	switch lower := strings.ToLower(text); {
	case strings.HasPrefix(lower, "parse "):
		// The parser's message repeats the URL, credentials and all.
		return retry.Terminal(fmt.Errorf("NATS_URL is %q: write it as nats://host:port", address))
	case strings.Contains(lower, "authorization") || strings.Contains(lower, "authentication"):
		return fmt.Errorf("NATS at %s refuses the connection (%s): set NATS_CREDS, NATS_NKEY or NATS_TOKEN", address, text)
	case strings.Contains(lower, "tls") || strings.Contains(lower, "secure connection"):
		return fmt.Errorf("NATS at %s fails TLS (%s): check NATS_CA, NATS_CERT and NATS_KEY", address, text)
	}
	return fmt.Errorf("NATS at %s does not answer (%s): start it, or set NATS_URL", address, text)
}

// Explain says what a failed request to JetStream means, and what to do.
func (b *Broker) Explain(doing string, err error) error {
	switch {
	case err == nil || errors.Is(err, context.Canceled):
		return err
	case !b.Conn.IsConnected():
		return fmt.Errorf("NATS at %s does not answer (%s: %w): start it, or set NATS_URL", b.address, doing, err)
	case errors.Is(err, jetstream.ErrJetStreamNotEnabled), errors.Is(err, jetstream.ErrJetStreamNotEnabledForAccount), errors.Is(err, nats.ErrNoResponders):
		return fmt.Errorf("NATS at %s has no JetStream (%s: %w): start it with --jetstream", b.address, doing, err)
	case errors.Is(err, jetstream.ErrStreamNotFound), errors.Is(err, jetstream.ErrNoStreamResponse):
		return fmt.Errorf("%s: %w: start `tuplesync run` once, or check TUPLESYNC_NAMESPACE (now %q)", doing, err, b.Namespace)
	}
	return fmt.Errorf("%s: %w", doing, err)
}

// Await waits for the ack of an asynchronous publish.
func Await(ctx context.Context, future jetstream.PubAckFuture) (*jetstream.PubAck, error) {
	select {
	case ack := <-future.Ok():
		return ack, nil
	case err := <-future.Err():
		return nil, err
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}
