package fga

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	openfga "github.com/openfga/go-sdk"
	"github.com/stretchr/testify/assert"
	"golang.org/x/oauth2"
)

func TestAReplyTellsItsCauseAndWhetherAWriteMayHaveLanded(t *testing.T) {
	for _, c := range []struct {
		status int
		body   string
		cause  Cause
		landed bool
	}{
		{400, `{"code": "validation_error"}`, CauseRefused, false},
		{400, `{"code": "exceeded_entity_limit"}`, CauseTooMany, false},
		{400, `{"code": "authorization_model_not_found"}`, CauseNotFound, false},
		// A 400 that is not known to be the request's fault must not cost an event.
		{400, `{"code": "cancelled"}`, CauseServer, true},
		{400, `<html>`, CauseServer, true},
		{500, `{"code": "validation_error"}`, CauseServer, true},
		{302, ``, CauseServer, true},
		{401, ``, CauseAuth, false},
		{403, ``, CauseAuth, false},
		{404, ``, CauseNotFound, false},
		{409, ``, CauseConflict, false},
		{413, ``, CauseTooMany, false},
		{500, `{"message": "grpc: received message larger than max"}`, CauseTooMany, false},
		{429, ``, CauseRateLimited, false},
		{408, ``, CauseTimeout, true},
		{504, ``, CauseTimeout, true},
		{500, `{"code": "deadline_exceeded"}`, CauseTimeout, true},
	} {
		reply := &openfga.APIExecutorResponse{StatusCode: c.status, Body: []byte(c.body)}
		failure := (&Client{}).classify(reply, errors.New("failed"))
		assert.Equal(t, c.cause, failure.Cause, c)
		assert.Equal(t, c.landed, failure.MayHaveLanded, c)
		assert.Equal(t, c.status, failure.Status, c)
	}
}

func TestWithNoReplyOnlyACallThatWasNeverSentIsKnownNotToLand(t *testing.T) {
	for _, c := range []struct {
		err    error
		cause  Cause
		landed bool
	}{
		{&net.OpError{Op: "dial", Err: errors.New("refused")}, CauseUnreachable, false},
		{&net.OpError{Op: "read", Err: errors.New("reset")}, CauseUnreachable, true},
		{io.EOF, CauseUnreachable, true},
		{context.DeadlineExceeded, CauseTimeout, true},
	} {
		failure := (&Client{}).classify(nil, &url.Error{Op: "Post", Err: c.err})
		assert.Equal(t, c.cause, CauseOf(fmt.Errorf("write: %w", failure)), c.err)
		assert.Equal(t, c.landed, failure.MayHaveLanded, c.err)
	}
	assert.Empty(t, CauseOf(io.EOF))

	unsent := noToken(&oauth2.RetrieveError{Response: &http.Response{StatusCode: 401}})
	assert.Equal(t, CauseAuth, unsent.Cause)
	assert.False(t, unsent.MayHaveLanded)
}

func TestAMessageIsSafeToLog(t *testing.T) {
	c := &Client{
		settings: Settings{URL: "http://me:hunter2@fga.test"},
		secrets:  []string{"", "swordfish"},
	}
	failure := c.classify(nil, errors.New("swordfish\x1b[2J"+strings.Repeat("a", 5000)))
	for _, hidden := range []string{"hunter2", "swordfish", "\x1b"} {
		assert.NotContains(t, failure.Error(), hidden)
	}
	assert.Contains(t, failure.Error(), "fga.test")
	assert.Less(t, len(failure.Message), 2*maxMessageBytes)
}

func TestAnErrorNamesTheSettingToCheck(t *testing.T) {
	for setting, failure := range map[string]*Error{
		"OPENFGA_HTTP":      {Cause: CauseTimeout},
		"OPENFGA_CA_FILE":   {Cause: CauseUnreachable, Message: "x509: unknown authority"},
		"OPENFGA_API_TOKEN": {Cause: CauseAuth, Status: 401},
		"OPENFGA_STORE_ID":  {Cause: CauseNotFound, Status: 404},
	} {
		assert.ErrorContains(t, failure, setting)
	}
}

func TestRetryAfterIsSecondsOrADate(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		inAMinute := time.Now().Add(time.Minute).UTC().Format(http.TimeFormat)
		for value, want := range map[string]time.Duration{
			"3":           3 * time.Second,
			inAMinute:     time.Minute,
			"":            0,
			"-1":          0,
			"99999999999": 0,
		} {
			assert.Equal(t, want, retryAfter(http.Header{"Retry-After": {value}}), value)
		}
	})
}
