package fga

import (
	"net/http"
	"strconv"
	"sync"
	"time"
)

const (
	// maxQuiet keeps one wild Retry-After from holding up revocations for days.
	maxQuiet = 10 * time.Minute
	// modelQuiet is the pause after a 429 that names none. Model reads are limited by the minute.
	modelQuiet = 5 * time.Second
)

// The operations that are polled.
const (
	opReadModels  = "ReadAuthorizationModels"
	opReadChanges = "ReadChanges"
)

// intervalOf has the variable that slows each poll down.
var intervalOf = map[string]string{
	opReadModels:  "TUPLESYNC_MODEL_INTERVAL",
	opReadChanges: "TUPLESYNC_FEED_INTERVAL",
}

// pauses holds calls back for as long as the server has asked. A hosted store limits each
// operation by itself, so a pause of one holds no other.
type pauses struct {
	// until has a time.Time for each operation.
	until sync.Map
}

func (p *pauses) left(operation string) time.Duration {
	until, paused := p.until.Load(operation)
	if !paused {
		return 0
	}
	return time.Until(until.(time.Time))
}

// note starts the pause that a failure asks for, if any.
func (p *pauses) note(failure *Error) {
	wait := min(failure.RetryAfter, maxQuiet)
	if wait <= 0 && failure.Cause == CauseRateLimited && failure.operation == opReadModels {
		wait = modelQuiet
	}
	if wait > max(p.left(failure.operation), 0) {
		p.until.Store(failure.operation, time.Now().Add(wait))
	}
}

func retryAfter(header http.Header) time.Duration {
	value := header.Get("Retry-After")
	if seconds, err := strconv.ParseUint(value, 10, 31); err == nil {
		return time.Duration(seconds) * time.Second
	}
	if at, err := http.ParseTime(value); err == nil {
		return at.Sub(serverTime(header, time.Now()))
	}
	return 0
}

// limitReset is the time until a rate limit starts afresh. Servers give it as seconds from now, or
// as a Unix time in seconds or milliseconds.
func limitReset(header http.Header) time.Duration {
	const unixSeconds, unixMilliseconds, tooLarge = 1e9, 1e12, 1e13
	now := serverTime(header, time.Now())
	for _, name := range []string{"X-RateLimit-Reset", "X-Rate-Limit-Reset", "RateLimit-Reset"} {
		value, err := strconv.ParseFloat(header.Get(name), 64)
		usable := err == nil && value > 0 && value < tooLarge
		switch {
		case !usable:
		case value >= unixMilliseconds:
			return time.UnixMilli(int64(value)).Sub(now)
		case value >= unixSeconds:
			return time.UnixMilli(int64(value * 1000)).Sub(now)
		default:
			return time.Duration(value * float64(time.Second))
		}
	}
	return 0
}
