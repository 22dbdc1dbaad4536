package broker

import (
	"errors"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/tuplesync/tuplesync/internal/base/retry"
)

// Codes of JetStream's errors.
const (
	errSubjectsOverlap      jetstream.ErrorCode = 10065
	errReplicasNotSupported jetstream.ErrorCode = 10074
	// A cluster says this instead of "wrong last sequence" while it still agrees the other write.
	errSequenceInFlight jetstream.ErrorCode = 10164
)

// ErrorCode returns JetStream's code for an error, or 0.
func ErrorCode(err error) jetstream.ErrorCode {
	if api, ok := errors.AsType[*jetstream.APIError](err); ok {
		return api.ErrorCode
	}
	return 0
}

// IsConflict reports whether a compare-and-set lost.
func IsConflict(err error) bool {
	code := ErrorCode(err)
	return code == jetstream.JSErrCodeStreamWrongLastSequence || code == errSequenceInFlight
}

// IsGone reports whether a stream or the pull consumer does not exist.
func IsGone(err error) bool {
	return errors.Is(err, jetstream.ErrStreamNotFound) ||
		errors.Is(err, jetstream.ErrConsumerNotFound) ||
		errors.Is(err, jetstream.ErrNotPullConsumer)
}

// TerminalIfGone stops a retry that only setting the streams up again can cure.
func TerminalIfGone(err error) error {
	if IsGone(err) {
		return retry.Terminal(err)
	}
	return err
}

func lacksJetStream(err error) bool {
	return errors.Is(err, jetstream.ErrJetStreamNotEnabled) ||
		errors.Is(err, jetstream.ErrJetStreamNotEnabledForAccount) ||
		errors.Is(err, nats.ErrNoResponders)
}
