package status

import (
	"slices"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
)

// shortError is how much of a problem's error stays in an answer that must be cut.
const shortError = 256

// encode leaves out details, the least useful first, until an answer fits in room bytes. One that
// did not fit would make the replica look absent.
func (r Replica) encode(room int) (body []byte, err error) {
	for _, cut := range []func(){
		func() {},
		func() { r.Recent = nil },
		func() { r.Warnings = nil },
		func() { r.Failing.Oldest = nil },
		r.shortenProblems,
		func() { r.Problems = r.Problems[:min(len(r.Problems), 1)] },
	} {
		cut()
		body, err = json.Marshal(r, jsontext.AllowInvalidUTF8(true))
		if err != nil || len(body) <= room {
			break
		}
	}
	return body, err
}

func (r *Replica) shortenProblems() {
	r.Problems = slices.Clone(r.Problems)
	for i, problem := range r.Problems {
		if len(problem.Error) > shortError {
			r.Problems[i].Error = strings.ToValidUTF8(problem.Error[:shortError], "") + "..."
		}
	}
}
