package httpapi

import (
	"fmt"
	"net/http"
	"net/url"
	"strconv"
	"time"

	"github.com/tuplesync/tuplesync/events"
)

const maxWait = time.Minute

// The values of fail_on. A warning includes a rejection.
const (
	failOnRejection = "rejection"
	failOnWarning   = "warning"
)

// publishOptions is the query of POST /v1/events.
type publishOptions struct {
	wait   time.Duration
	dryRun bool
	failOn string
}

func readPublishOptions(query url.Values) (o publishOptions, err error) {
	if query.Has("wait") {
		o.wait, err = time.ParseDuration(query.Get("wait"))
		if err != nil || o.wait < 0 || o.wait > maxWait {
			return o, refuse(http.StatusBadRequest, "wait is %.40q: give a time such as 5s, up to %s", query.Get("wait"), maxWait)
		}
	}
	if query.Has("dry_run") {
		o.dryRun, err = strconv.ParseBool(query.Get("dry_run"))
		if err != nil {
			return o, refuse(http.StatusBadRequest, "dry_run is %.40q: give true or false", query.Get("dry_run"))
		}
	}
	o.failOn = query.Get("fail_on")
	switch {
	case !query.Has("fail_on"):
	case o.failOn != failOnRejection && o.failOn != failOnWarning:
		return o, refuse(http.StatusBadRequest, "fail_on is %.40q: give %s or %s", o.failOn, failOnRejection, failOnWarning)
	case o.wait == 0 && !o.dryRun:
		return o, refuse(http.StatusBadRequest, "fail_on needs the receipts: add wait=5s; nothing was stored")
	}
	return o, nil
}

// failure describes the first receipt that fail_on refuses, a rejection before any warning. It is "" where there is none.
func (o publishOptions) failure(receipts []events.Receipt) string {
	if o.failOn == "" {
		return ""
	}
	for i, receipt := range receipts {
		if receipt.Outcome == events.Rejected {
			return fmt.Sprintf("event %d is rejected: %s", i+1, receipt.Error)
		}
	}
	for i, receipt := range receipts {
		if o.failOn == failOnWarning && !receipt.Warnings.IsZero() {
			return fmt.Sprintf("event %d has a warning: %s", i+1, receipt.Warnings.All()[0])
		}
	}
	return ""
}
