package broker

import "strings"

// NATS closes a connection that publishes to a very long subject.
const maxReplyBytes = 512

// IsInbox reports whether a subject may be answered. It keeps a publisher from using
// the worker's permissions to publish anywhere else.
func IsInbox(subject string) bool {
	rest, found := strings.CutPrefix(subject, "_INBOX.")
	if !found || len(subject) > maxReplyBytes || strings.ContainsFunc(rest, isUnsafeInSubject) {
		return false
	}
	hasEmptyToken := strings.Contains("."+rest+".", "..")
	return !hasEmptyToken
}

// isUnsafeInSubject holds for wildcards, white space and all that is not printable ASCII.
func isUnsafeInSubject(r rune) bool { return r <= ' ' || r > '~' || r == '*' || r == '>' }
