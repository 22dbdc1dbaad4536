package fga

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/go-json-experiment/json"
	openfga "github.com/openfga/go-sdk"

	"github.com/tuplesync/tuplesync/internal/base/retry"
	"github.com/tuplesync/tuplesync/internal/base/secrets"
	"github.com/tuplesync/tuplesync/internal/base/usertext"
)

const maxMessageBytes = 600

// Cause is the kind of a failure, and a label in metrics.
type Cause string

// The causes. Only CauseRefused means that the request itself is wrong, and that no retry can help.
const (
	CauseUnreachable Cause = "unreachable"
	CauseTimeout     Cause = "timeout"
	CauseConflict    Cause = retry.CauseConflict
	CauseRateLimited Cause = "rate_limited"
	CauseAuth        Cause = "auth"
	CauseServer      Cause = "server"
	CauseNotFound    Cause = "not_found"
	CauseTooMany     Cause = "too_many"
	CauseRefused     Cause = "refused"
)

// causeOfCode has the codes of a 400 that mean something certain. Any other 400,
// such as "cancelled" or a proxy's page, is an outage: it must not cost an event.
var causeOfCode = map[string]Cause{
	"exceeded_entity_limit":                CauseTooMany,
	"authorization_model_not_found":        CauseNotFound,
	"latest_authorization_model_not_found": CauseNotFound,
	"validation_error":                     CauseRefused,
	"invalid_tuple":                        CauseRefused,
	"invalid_contextual_tuple":             CauseRefused,
	"invalid_user":                         CauseRefused,
	"invalid_object_format":                CauseRefused,
	"object_too_long":                      CauseRefused,
	"relation_too_long":                    CauseRefused,
	"type_not_found":                       CauseRefused,
	"relation_not_found":                   CauseRefused,
	"unknown_relation":                     CauseRefused,
}

// Error is a failed call.
type Error struct {
	Cause Cause
	// Status is the HTTP status, or 0 when there was no reply.
	Status        int
	Code, Message string
	RetryAfter    time.Duration
	// MayHaveLanded is set unless it is certain that the call changed nothing, now or later.
	MayHaveLanded bool

	address, operation string
	// found is set on a refusal that was worked out here, since the server's answer hides it.
	found bool
	// condition is set where the failure is that of a condition.
	condition *ConditionError
}

// Unwrap returns the *ConditionError, if a condition is what failed.
func (e *Error) Unwrap() error {
	if e.condition == nil {
		return nil
	}
	return e.condition
}

func (e *Error) Error() string {
	if e.found {
		return "OpenFGA cannot store it, since " + e.Message
	}
	text := fmt.Sprintf("OpenFGA at %s does not answer (%s)", e.address, e.Message)
	if e.Status != 0 {
		text = fmt.Sprintf("OpenFGA at %s answered %d (%s)", e.address, e.Status, e.Message)
	}
	switch e.Cause {
	case CauseUnreachable, CauseTimeout:
		if strings.Contains(e.Message, "x509") {
			return text + ": set OPENFGA_CA_FILE to its authority"
		}
		return text + ": start it, or set OPENFGA_HTTP"
	case CauseAuth:
		return text + ": check OPENFGA_API_TOKEN, or OPENFGA_CLIENT_ID and OPENFGA_CLIENT_SECRET"
	case CauseNotFound:
		return text + ": check OPENFGA_HTTP and OPENFGA_STORE_ID"
	}
	if interval, polled := intervalOf[e.operation]; polled && e.Cause == CauseRateLimited {
		return text + ": if this lasts, raise " + interval
	}
	return text
}

// RetryCause labels the failure in status and metrics.
func (e *Error) RetryCause() string { return string(e.Cause) }

// CauseOf returns the cause of a failed call, or "" for any other error.
func CauseOf(err error) Cause {
	if failure, ok := errors.AsType[*Error](err); ok {
		return failure.Cause
	}
	return ""
}

// IsRateLimited reports whether a call failed because the server has paused its kind.
func IsRateLimited(err error) bool { return CauseOf(err) == CauseRateLimited }

// classify turns a failure of the SDK into an Error whose message is safe to log.
func (c *Client) classify(response *openfga.APIExecutorResponse, err error) *Error {
	failure := unanswered(err)
	if response != nil && response.StatusCode >= http.StatusMultipleChoices {
		failure = answered(response)
	}
	return c.scrubbed(failure)
}

// scrubbed gives a failure the server's address, and makes its message safe to log.
func (c *Client) scrubbed(failure *Error) *Error {
	failure.address = secrets.Address(c.settings.URL)
	message := secrets.Scrub(failure.Message, c.tokens.hidden()...)
	message = secrets.Scrub(message, c.secrets...)
	failure.Message = usertext.Printable(message[:min(len(message), maxMessageBytes)])
	if failure.condition != nil {
		failure.condition.Reason = failure.Message
	}
	return failure
}

func unanswered(err error) *Error {
	if wrapped, ok := errors.AsType[*url.Error](err); ok {
		err = wrapped.Err
	}
	if dial, ok := errors.AsType[*net.OpError](err); ok && dial.Op == "dial" {
		return &Error{Cause: CauseUnreachable, Message: err.Error()}
	}
	if errors.Is(err, context.DeadlineExceeded) {
		return &Error{Cause: CauseTimeout, Message: "the call timed out", MayHaveLanded: true}
	}
	return &Error{Cause: CauseUnreachable, Message: err.Error(), MayHaveLanded: true}
}

func answered(response *openfga.APIExecutorResponse) *Error {
	if failure := streamedConditionFailure(response.Body); failure != nil {
		return failure
	}
	var body struct {
		Code    string `json:"code"`
		Message string `json:"message"`
	}
	if json.Unmarshal(response.Body, &body) != nil || body.Message == "" {
		body.Message = http.StatusText(response.StatusCode)
	}
	cause := causeOfReply(response.StatusCode, body.Code, body.Message)
	wait := retryAfter(response.Headers)
	if wait <= 0 && cause == CauseRateLimited {
		wait = limitReset(response.Headers)
	}
	return &Error{
		Cause:         cause,
		Status:        response.StatusCode,
		Code:          body.Code,
		Message:       body.Message,
		RetryAfter:    wait,
		MayHaveLanded: cause == CauseTimeout || cause == CauseServer,
		condition:     conditionErrorIn(body.Message),
	}
}

// streamedConditionFailure returns nil unless a line of a streamed reply says that a condition
// failed. Such a line has a form of its own, and comes under any status.
func streamedConditionFailure(line []byte) *Error {
	var streamed struct {
		Error struct {
			Message string `json:"message"`
		} `json:"error"`
	}
	_ = json.Unmarshal(line, &streamed) // Any other line leaves the message empty.
	condition := conditionErrorIn(streamed.Error.Message)
	if condition == nil {
		return nil
	}
	return &Error{
		Cause:     CauseRefused,
		Status:    http.StatusBadRequest,
		Message:   streamed.Error.Message,
		condition: condition,
	}
}

func causeOfReply(status int, code, message string) Cause {
	switch {
	case status == http.StatusBadRequest && causeOfCode[code] != "":
		return causeOfCode[code]
	case status == http.StatusUnauthorized, status == http.StatusForbidden:
		return CauseAuth
	case status == http.StatusNotFound:
		return CauseNotFound
	case status == http.StatusConflict:
		return CauseConflict
	case status == http.StatusRequestEntityTooLarge:
		return CauseTooMany
	case strings.Contains(message, "message larger than max"):
		// OpenFGA reports a request past its gRPC limit as a 500, which would be retried for ever.
		return CauseTooMany
	case status == http.StatusTooManyRequests:
		return CauseRateLimited
	case status == http.StatusRequestTimeout,
		status == http.StatusGatewayTimeout,
		code == "deadline_exceeded":
		return CauseTimeout
	}
	return CauseServer
}
