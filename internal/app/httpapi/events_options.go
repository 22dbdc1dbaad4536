package httpapi

import (
	"fmt"
	"net/url"
	"strconv"
	"time"

	"github.com/tuplesync/tuplesync/events"
)

const maxWait = time.Minute

// The values of fail_on. With "warning", a rejection fails the request too.
const (
	failOnRejection = "rejection"
	failOnWarning   = "warning"
)

var publishParameters = []string{"wait", "dry_run", "fail_on"}

// publishOptions is the query of the routes that publish.
type publishOptions struct {
	wait   time.Duration
	dryRun bool
	failOn string
}

func readPublishOptions(query url.Values) (o publishOptions, err error) {
	if query.Has("wait") {
		text := query.Get("wait")
		o.wait, err = time.ParseDuration(text)
		if err != nil || o.wait < 0 || o.wait > maxWait {
			return o, badRequest("wait is %.40q: give a time such as 5s, up to %s", text, maxWait)
		}
	}
	if query.Has("dry_run") {
		text := query.Get("dry_run")
		o.dryRun, err = strconv.ParseBool(text)
		if err != nil {
			return o, badRequest("dry_run is %.40q: give true or false", text)
		}
	}
	if query.Has("fail_on") {
		o.failOn = query.Get("fail_on")
		if o.failOn != failOnRejection && o.failOn != failOnWarning {
			return o, badRequest("fail_on is %.40q: give %s or %s",
				o.failOn, failOnRejection, failOnWarning)
		}
		if o.wait == 0 && !o.dryRun {
			return o, badRequest("fail_on needs the receipts: add wait=5s; nothing was stored")
		}
	}
	return o, nil
}

// failure describes the first receipt that fail_on refuses, or returns "" if there is none.
// A rejection comes before any warning.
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
