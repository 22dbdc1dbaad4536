package broker

import (
	"context"
	"errors"
	"net/http"
	"strings"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/tuplesync/tuplesync/internal/base/retry"
)

// Codes of JetStream's errors.
const (
	errAccountFull          jetstream.ErrorCode = 10002
	errNoPeers              jetstream.ErrorCode = 10005
	errServerFull           jetstream.ErrorCode = 10023
	errTooManyStreams       jetstream.ErrorCode = 10027
	errCannotReserve        jetstream.ErrorCode = 10047
	errMessageTooLarge      jetstream.ErrorCode = 10054
	errDeleteFailed         jetstream.ErrorCode = 10057
	errSubjectsOverlap      jetstream.ErrorCode = 10065
	errReplicasNotSupported jetstream.ErrorCode = 10074
	errStoreFailed          jetstream.ErrorCode = 10077
	errQueueTaken           jetstream.ErrorCode = 10099
	errQueueOverlaps        jetstream.ErrorCode = 10100
	errPurgeFailed          jetstream.ErrorCode = 10110
	errRollupFailed         jetstream.ErrorCode = 10111
	errMaxBytesRequired     jetstream.ErrorCode = 10113
	errNoTier               jetstream.ErrorCode = 10120
	errTooManyPending       jetstream.ErrorCode = 10121
	errStreamTooLarge       jetstream.ErrorCode = 10122
	errIdleTooLong          jetstream.ErrorCode = 10153
	// From 2.11 on, a cluster says this where 2.10 acks a duplicate at sequence 0.
	errDuplicateInFlight jetstream.ErrorCode = 10158
	// A cluster says this instead of "wrong last sequence" while it still agrees the other write.
	errSequenceInFlight jetstream.ErrorCode = 10164
	// errCrowded says that a stream's queue of incoming messages is full.
	errCrowded jetstream.ErrorCode = 10167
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

// IsRefusal reports whether NATS turned a request down, as it will until an operator acts.
func IsRefusal(err error) bool {
	api, ok := errors.AsType[*jetstream.APIError](err)
	return ok && (api.Code == http.StatusBadRequest || api.ErrorCode == errCannotReserve)
}

// isSilence reports whether a request got no answer of any kind.
func isSilence(err error) bool {
	return errors.Is(err, nats.ErrTimeout) ||
		errors.Is(err, context.DeadlineExceeded) ||
		errors.Is(err, jetstream.ErrAsyncPublishTimeout) ||
		errors.Is(err, nats.ErrConnectionClosed) ||
		errors.Is(err, nats.ErrDisconnected)
}

// isConnectionLimit goes by the text, which is all that a first attempt to connect returns.
func isConnectionLimit(err error) bool {
	return strings.Contains(strings.ToLower(err.Error()), "connections exceeded")
}

func lacksJetStream(err error) bool {
	return errors.Is(err, jetstream.ErrJetStreamNotEnabled) ||
		errors.Is(err, jetstream.ErrJetStreamNotEnabledForAccount) ||
		errors.Is(err, nats.ErrNoResponders)
}
