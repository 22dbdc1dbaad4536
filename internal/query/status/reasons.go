package status

import (
	"cmp"
	"fmt"
)

// Degrade adds a reason why the installation is not healthy.
func (r *Report) Degrade(format string, args ...any) {
	r.Healthy = false
	r.Reasons = append(r.Reasons, fmt.Sprintf(format, args...))
}

// Judge sets Healthy and Reasons from the rest of the report.
func (r *Report) Judge() {
	r.Healthy, r.Reasons = true, []string{}
	if letter := r.RejectedRemoval; letter != nil {
		what := "an event that takes access"
		if letter.Input != "" {
			what = "a message of the input " + letter.Input
		}
		r.Degrade("%s is a dead letter (#%d, %s), "+
			"so someone may have kept access: see `tuplesync dlq list`, and redrive or drop it",
			what, letter.Number, cmp.Or(letter.ID, "no id"))
	}
	if r.Gap != "" {
		r.Degrade("history is missing: %s", r.Gap)
	}
	r.judgeLists()
	if len(r.Mirror.Copies) > 0 {
		r.Degrade("the store looks mirrored, so a revoke leaves its copy: %s", r.Mirror.Remedy)
	}
	if r.MongoSync.Stopped != "" {
		r.Degrade("membership is not synced: %s", r.MongoSync.Stopped)
	}
	if len(r.Replicas) == 0 {
		r.Degrade("no replica answers: start `tuplesync run`")
	}
	for _, replica := range r.Replicas {
		r.judgeReplica(replica)
	}
}

func (r *Report) judgeReplica(replica Replica) {
	if !replica.Ready && len(replica.Problems) == 0 {
		r.Degrade("%s is not ready: it is starting or stopping", replica.Host)
	}
	for _, problem := range replica.Problems {
		r.Degrade("%s is failing to %s: %s", replica.Host, problem.Step, problem.Error)
	}
	if replica.Failing.Count > 0 {
		r.Degrade("%s has tuples that OpenFGA keeps failing (%d): mend what their errors name",
			replica.Host, replica.Failing.Count)
	}
}
