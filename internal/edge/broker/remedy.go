package broker

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/tuplesync/tuplesync/internal/base/retry"
)

const (
	raiseConnections = "raise max_connections, on the server or the account"
	raiseStorage     = "raise the account's max_file or the server's max_file_store"
	raiseConsumers   = "raise max_consumers on the account or the stream, " +
		"or default_max_consumers on the server, to 4 for each replica and 4 more"
	shareNoQueue = "a work queue gives each message to one consumer: narrow the input's " +
		"`subjects` to those that no other has, or read a stream with another retention"
	allowSubject = "allow this user that subject, as deploy/nats-permissions.conf does"
)

// remedies has the setting to change for each error by which JetStream enforces a limit.
var remedies = map[jetstream.ErrorCode]string{
	errAccountFull: "raise the account's max_file",
	errNoPeers: "check that TUPLESYNC_STREAM_REPLICAS servers are up, and raise their " +
		"max_ha_assets or max_file_store, or lower TUPLESYNC_STREAM_MAX_BYTES",
	errServerFull:     "raise the server's max_file_store or max_ha_assets",
	errTooManyStreams: "raise the account's max_streams: a namespace has 5 streams",
	errCannotReserve: "lower TUPLESYNC_STREAM_MAX_BYTES, which each of 4 streams reserves, or " +
		raiseStorage,
	errDeleteFailed:     "turn the stream's deny_delete off, if it is on",
	errQueueTaken:       shareNoQueue,
	errQueueOverlaps:    shareNoQueue,
	errPurgeFailed:      "turn the stream's deny_purge off, if it is on",
	errRollupFailed:     "turn the stream's allow_rollup_hdrs on",
	errMaxBytesRequired: "set TUPLESYNC_STREAM_MAX_BYTES, such as to 1GiB",
	errNoTier:           "set TUPLESYNC_STREAM_REPLICAS to a tier that the account has",
	errTooManyPending:   "lower the consumer's max_ack_pending, or raise that limit",
	errStreamTooLarge: "lower TUPLESYNC_STREAM_MAX_BYTES, " +
		"or raise the account's disk_max_stream_bytes",
	errCrowded: "raise the server's max_buffered_msgs and max_buffered_size",

	jetstream.JSErrCodeMaximumConsumersLimit: raiseConsumers,
}

// textRemedies is for the refusals that have no code of their own.
var textRemedies = []textRemedy{
	{"maximum bytes exceeded", "raise TUPLESYNC_STREAM_MAX_BYTES, or the stream's max_bytes"},
	{"maximum messages exceeded", "raise the stream's max_msgs"},
	{"maximum messages per subject exceeded", "raise the stream's max_msgs_per_subject"},
	{"exceeded maxwaiting", "delete the consumer, whose max_waiting is below the number of " +
		"replicas, and the worker makes its own"},
}

// lastingRefusals are those that leave a connection unfit for the worker's job. The server reports
// them apart from any request, so all that a request sees is silence.
var lastingRefusals = []textRemedy{
	{"maximum subscriptions exceeded", "raise max_subscriptions to at least 32"},
	{"maximum control line exceeded", "raise max_control_line to at least 1024"},
	{"maximum payload violation", "raise max_payload, or connect again to learn the new limit"},
	{"too many tokens", "raise max_subscription_tokens to at least 4"},
	{`publish to "$js.ack.`, "allow this user to publish to $JS.ACK.>"},
}

// textRemedy goes with the errors that hold a text, which is in lower case.
type textRemedy struct{ text, remedy string }

func remedyIn(known []textRemedy, err error) string {
	text := strings.ToLower(err.Error())
	for _, candidate := range known {
		if strings.Contains(text, candidate.text) {
			return candidate.remedy
		}
	}
	return ""
}

// Wrap says what a failed request to JetStream means, and what to do.
func (b *Broker) Wrap(doing string, err error) error {
	if err == nil || errors.Is(err, context.Canceled) {
		return err
	}
	if isSilence(err) {
		if reason := b.explainSilence(); reason != nil {
			return fmt.Errorf("%s: %w: %w", doing, err, reason)
		}
	}
	switch {
	case !b.Conn.IsConnected():
		return fmt.Errorf("NATS at %s does not answer (%s: %w): start it, or set NATS_URL",
			b.address, doing, err)
	case lacksJetStream(err) && b.Domain != "":
		return fmt.Errorf("NATS at %s reaches no JetStream in the domain %q (%s: %w): "+
			"check NATS_JETSTREAM_DOMAIN, and the leaf node's link",
			b.address, b.Domain, doing, err)
	case lacksJetStream(err):
		return fmt.Errorf("NATS at %s has no JetStream (%s: %w): "+
			"start it with --jetstream, or on a leaf node set NATS_JETSTREAM_DOMAIN",
			b.address, doing, err)
	case errors.Is(err, jetstream.ErrStreamNotFound), errors.Is(err, jetstream.ErrNoStreamResponse):
		return fmt.Errorf(
			"%s: %w: start `tuplesync run` once, or check TUPLESYNC_NAMESPACE (now %q)",
			doing, err, b.Namespace)
	}
	if remedy := remedyFor(err); remedy != "" {
		return fmt.Errorf("%s: %w: %s", doing, err, remedy)
	}
	return fmt.Errorf("%s: %w", doing, err)
}

func remedyFor(err error) string {
	if remedy, known := remedies[ErrorCode(err)]; known {
		return remedy
	}
	return remedyIn(textRemedies, err)
}

// explainSilence returns what the server last refused this connection, or nil.
func (b *Broker) explainSilence() error {
	if err := b.Unfit(); err != nil {
		return err
	}
	switch last := b.Conn.LastError(); {
	case errors.Is(last, nats.ErrPermissionViolation):
		// A publisher does without that one, and a request that needs it says so itself.
		// A worker with the first release's permissions does without questions.
		text := last.Error()
		if !strings.Contains(text, messageGet) && !strings.Contains(text, b.QuestionSubject()) {
			return denial(last)
		}
	case last != nil && isConnectionLimit(last):
		return fmt.Errorf("NATS at %s reports %w: %s", b.address, last, raiseConnections)
	}
	return nil
}

func denial(violation error) error {
	return fmt.Errorf("the last refusal by NATS was %w: %s", violation, allowSubject)
}

// Unfit returns a terminal error once the server has refused this connection something that no
// worker can do without.
func (b *Broker) Unfit() error {
	last := b.Conn.LastError()
	if last == nil {
		return nil
	}
	remedy := remedyIn(lastingRefusals, last)
	if remedy == "" {
		return nil
	}
	return retry.Terminal(fmt.Errorf("NATS at %s reports %w: %s", b.address, last, remedy))
}

// wasDenied reports whether the server's last refusal was of a subject that ends so.
func (b *Broker) wasDenied(subjectEnd string) bool {
	last := b.Conn.LastError()
	return errors.Is(last, nats.ErrPermissionViolation) &&
		strings.Contains(last.Error(), subjectEnd+`"`)
}
