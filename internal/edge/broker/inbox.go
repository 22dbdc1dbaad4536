package broker

import "strings"

// NATS closes a connection that publishes to a very long subject.
const maxReplyBytes = 512

// IsInbox reports whether a subject may be answered. It keeps a publisher from using
// the worker's permissions to publish anywhere else.
func IsInbox(subject string) bool {
	rest, found := strings.CutPrefix(subject, "_INBOX.")
	if !found || len(subject) > maxReplyBytes || strings.ContainsFunc(rest, func(r rune) bool { return r <= ' ' || r > '~' || r == '*' || r == '>' }) {
		return false
	}
	return !strings.Contains("."+rest+".", "..")
}
