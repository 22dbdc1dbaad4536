package mapping

import (
	"slices"

	"go.yaml.in/yaml/v3"

	"github.com/tuplesync/tuplesync/events"
)

// checkIdentity looks for what would let a copy pass for another message, or the reverse.
func (r *reader) checkIdentity(name *yaml.Node, in *Input, fields map[string]*yaml.Node) {
	if in.id.isConstant() {
		r.fail(fields["id"], "id is the same for every message: take it from body or headers")
	}
	if in.time.isConstant() {
		r.warn(fields["time"], "time is the same for every message, so none is later than "+
			"another: take it from body or headers")
	}
	switch {
	case in.HasID || in.HasTime:
	case in.Signature != nil:
		r.fail(name, "a signature is for HTTP, and %s", unidentified)
	case in.Stream == "":
		r.warn(name, "HTTP will refuse every message, since %s", unidentified)
	}
	if in.Signature != nil {
		r.checkSigned(in, fields)
	}
}

// checkSigned looks for an id or a time that the signature does not hold still.
func (r *reader) checkSigned(in *Input, fields map[string]*yaml.Node) {
	isGitHub := in.Signature.Scheme == SchemeGitHub
	switch {
	case isGitHub && in.time.reads(varHeaders):
		r.fail(fields["time"], "GitHub signs only the body, so whoever captures a delivery could "+
			"send it again with a later time: take the time from body")
	case isGitHub && !in.HasTime && in.id.reads(varHeaders):
		r.warn(fields["id"], "GitHub signs only the body, so whoever captures a delivery can send "+
			"it again under another id: give a `time` from body if it has one, and serve over TLS")
	case in.time.reads(varHeaders):
		r.warn(fields["time"], "webhook-timestamp is the time of each attempt, so with it a retry "+
			"would undo a later revoke: take the time from body, or leave it out")
	}
}

// checkLists looks for an entry whose events would not add up as its author meant.
func (r *reader) checkLists(e entry, hasTime bool) {
	part := e.data.member("part")
	if part != nil && !hasTime {
		r.fail(part.node, "parts belong together by their time, and the input has none: add `time`")
	}
	switch {
	case e.each == nil || part != nil:
	case !e.data.reads(varItem):
		r.warn(e.data.node, "data does not read item, so `each` gives the same event every time")
	case statesOneList(e):
		r.fail(e.data.node, "each item would be the whole of the same list: leave out `each`, "+
			"and build the list with ${body.people.map(p, ...)}")
	}
}

// statesOneList reports whether an entry emits a complete list, and the same one for every item.
func statesOneList(e entry) bool {
	varies := func(key string) bool { return e.data.member(key).reads(varItem) }
	switch e.eventType {
	case events.TypeGrantsSet:
		grants := e.data.member("grants")
		return grants != nil && grants.form == formObject && !varies("resource") &&
			!varies("origin") && !slices.ContainsFunc(grants.children, hasComputedKey)
	case events.TypeTeamMembershipChanged:
		complete := e.data.member("complete")
		return complete != nil && string(complete.literal) == "true" &&
			!varies("team") && !varies("origin")
	case events.TypeDatasourceCreated:
		return varies("shared_with") && !varies("datasource_id") && !varies("origin")
	}
	return false
}
