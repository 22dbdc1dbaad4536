package broker

import (
	"math"
	"strconv"
	"strings"
	"time"
)

// pullLimits are the most that a consumer lets one request ask for. An operator can change them at
// any time, so they are learnt from the server's refusals, which name them.
type pullLimits struct {
	batch, bytes int
	wait         time.Duration
}

var noPullLimits = pullLimits{batch: math.MaxInt, bytes: math.MaxInt, wait: math.MaxInt64}

// learn takes a status such as "Exceeded MaxRequestBatch of 1000". It reports whether that lowered
// a limit.
func (l *pullLimits) learn(description string) bool {
	name, value, _ := strings.Cut(description, " of ")
	// A value that cannot be read is 0, and lowers nothing.
	count, _ := strconv.Atoi(value)
	wait, _ := time.ParseDuration(value)
	switch name {
	case "Exceeded MaxRequestBatch":
		return lower(&l.batch, count)
	case "Exceeded MaxRequestMaxBytes":
		return lower(&l.bytes, count)
	case "Exceeded MaxRequestExpires":
		return lower(&l.wait, wait)
	}
	return false
}

func lower[T int | time.Duration](limit *T, to T) bool {
	if to <= 0 || to >= *limit {
		return false
	}
	*limit = to
	return true
}
