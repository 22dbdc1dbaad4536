package broker

import (
	"crypto/tls"
	"errors"
	"fmt"
	"strings"
	"syscall"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/base/retry"
	"github.com/tuplesync/tuplesync/internal/base/secrets"
)

// Settings says how to reach NATS.
type Settings struct {
	URL       string `name:"nats-url" env:"NATS_URL" default:"${nats_url}" help:"NATS servers, with commas between."`
	Namespace string `name:"namespace" env:"TUPLESYNC_NAMESPACE" default:"tuplesync" help:"The prefix of subjects and names. Use one for each store."`
	Domain    string `name:"nats-jetstream-domain" env:"NATS_JETSTREAM_DOMAIN" help:"The domain of a JetStream that is behind a leaf node."`

	CredsFile string `name:"nats-creds" env:"NATS_CREDS" help:"A credentials file."`
	NKeyFile  string `name:"nats-nkey" env:"NATS_NKEY" help:"A file that holds an NKey seed."`
	Token     string `name:"nats-token" env:"NATS_TOKEN" help:"A token."`
	TokenFile string `name:"nats-token-file" env:"NATS_TOKEN_FILE" help:"A file that holds the token."`
	CAFile    string `name:"nats-ca" env:"NATS_CA" help:"More authorities to trust, as PEM. It turns TLS on."`
	CertFile  string `name:"nats-cert" env:"NATS_CERT" help:"A client certificate, as PEM."`
	KeyFile   string `name:"nats-key" env:"NATS_KEY" help:"The client certificate's key."`
}

// Connect makes one attempt. The connection that it returns reconnects without end.
// A mistake in the settings is a terminal error.
func Connect(settings Settings, more ...nats.Option) (*Broker, error) {
	options, err := settings.options()
	if err != nil {
		return nil, retry.Terminal(err)
	}
	address := secrets.Address(settings.URL)
	conn, err := nats.Connect(settings.URL, append(options, more...)...)
	if err != nil {
		return nil, connectError(address, err)
	}
	b, err := New(conn, events.Namespace(settings.Namespace), settings.Domain)
	if err != nil {
		conn.Close()
		return nil, retry.Terminal(err)
	}
	b.address = address
	return b, nil
}

// Check finds the mistakes that need no server to show.
func (s Settings) Check() error {
	_, err := s.options()
	return err
}

func (s Settings) options() ([]nats.Option, error) {
	names := Names{Namespace: events.Namespace(s.Namespace), Domain: s.Domain}
	if err := names.check(); err != nil {
		return nil, err
	}
	credentials, err := s.credentials()
	if err != nil {
		return nil, err
	}
	options := []nats.Option{
		nats.Name("tuplesync"),
		nats.MaxReconnects(-1),
		nats.ReconnectWait(250 * time.Millisecond),
		nats.IgnoreAuthErrorAbort(),
		nats.PingInterval(2 * time.Second),
		nats.FlusherTimeout(timeout),
		// Buffer nothing during an outage, or a write would reach the ledger long after its
		// caller gave up.
		nats.ReconnectBufSize(-1),
		// The default handler prints to standard error, outside the log.
		nats.ErrorHandler(func(*nats.Conn, *nats.Subscription, error) {}),
	}
	options = append(options, credentials...)
	if s.CAFile == "" && s.CertFile == "" && s.KeyFile == "" {
		return options, nil
	}
	config, err := s.tlsConfig()
	if err != nil {
		return nil, err
	}
	return append(options, nats.Secure(config)), nil
}

func (s Settings) credentials() ([]nats.Option, error) {
	var options []nats.Option
	token, err := secrets.Secret("NATS_TOKEN", s.Token, s.TokenFile)
	if err != nil {
		return nil, err
	}
	if token != "" {
		options = append(options, nats.Token(token))
	}
	if s.CredsFile != "" {
		option, err := credsOption(s.CredsFile)
		if err != nil {
			return nil, fmt.Errorf("NATS_CREDS: %w", err)
		}
		options = append(options, option)
	}
	if s.NKeyFile != "" {
		option, err := seedOption(s.NKeyFile)
		if err != nil {
			return nil, fmt.Errorf("NATS_NKEY: %w: give a file that holds a user's seed", err)
		}
		options = append(options, option)
	}
	return options, nil
}

func (s Settings) tlsConfig() (*tls.Config, error) {
	config, err := secrets.ClientTLS(s.CAFile)
	if err != nil {
		return nil, fmt.Errorf("NATS_CA: %w", err)
	}
	if s.CertFile == "" && s.KeyFile == "" {
		return config, nil
	}
	pair, err := secrets.KeyPair(s.CertFile, s.KeyFile)
	if err != nil {
		return nil, fmt.Errorf("NATS_CERT and NATS_KEY: %w", err)
	}
	config.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) {
		return pair()
	}
	return config, nil
}

func connectError(address string, err error) error {
	text := strings.TrimPrefix(err.Error(), "nats: ")
	lower := strings.ToLower(text)
	switch {
	case strings.HasPrefix(lower, "parse "):
		// The parser's message repeats the URL, credentials and all.
		return retry.Terminal(fmt.Errorf("NATS_URL is %q: write it as nats://host:port", address))
	case isConnectionLimit(err):
		return fmt.Errorf("NATS at %s refuses the connection (%s): %s",
			address, text, raiseConnections)
	case strings.Contains(lower, "control line"):
		return retry.Terminal(fmt.Errorf("NATS at %s refuses the connection (%s): %s",
			address, text, remedyIn(lastingRefusals, err)))
	case strings.Contains(lower, "authorization") || strings.Contains(lower, "authentication"):
		return fmt.Errorf(
			"NATS at %s refuses the connection (%s): set NATS_CREDS, NATS_NKEY or NATS_TOKEN",
			address, text)
	case strings.Contains(lower, "tls") || strings.Contains(lower, "secure connection"):
		return fmt.Errorf("NATS at %s fails TLS (%s): check NATS_CA, NATS_CERT and NATS_KEY",
			address, text)
	case errors.Is(err, syscall.EPIPE), errors.Is(err, syscall.ECONNRESET):
		// A server that is full often closes before its reason can be read.
		return fmt.Errorf("NATS at %s hangs up (%s), as it does with its maximum connections "+
			"exceeded: check NATS_URL, or %s", address, text, raiseConnections)
	}
	return fmt.Errorf("NATS at %s does not answer (%s): start it, or set NATS_URL", address, text)
}
