package broker

import (
	"fmt"
	"regexp"
	"strings"

	"github.com/tuplesync/tuplesync/events"
)

var validNamespace = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9_-]{0,63}$`)

// Names are the names that a namespace gives to things in JetStream.
type Names struct{ events.Namespace }

// EventStream holds the events.
func (n Names) EventStream() string { return n.upper("_EVENTS") }

// BustStream holds recent cache-busts.
func (n Names) BustStream() string { return n.upper("_BUSTS") }

// DeadLetterStream holds rejected events.
func (n Names) DeadLetterStream() string { return n.upper("_DEAD_LETTERS") }

// JournalStream holds what a lost or restored ledger cannot learn from the events.
func (n Names) JournalStream() string { return n.upper("_JOURNAL") }

// JournalSubject is where one kind of the journal's entries is stored.
func (n Names) JournalSubject(kind string) string {
	return string(n.Namespace) + ".journal." + kind
}

// LedgerBucket holds the facts.
func (n Names) LedgerBucket() string { return n.upper("_LEDGER") }

// LedgerStream is the stream under LedgerBucket.
func (n Names) LedgerStream() string { return "KV_" + n.LedgerBucket() }

// Durable is the consumer that the replicas share.
func (n Names) Durable() string { return string(n.Namespace) }

// StatusSubject is where every replica answers with its state.
func (n Names) StatusSubject() string { return string(n.Namespace) + ".status" }

// IsEventSubject reports whether the event stream takes a subject.
func (n Names) IsEventSubject(subject string) bool {
	return strings.HasPrefix(subject, n.EventSubject(""))
}

func (n Names) upper(suffix string) string { return strings.ToUpper(string(n.Namespace)) + suffix }

func checkNamespace(namespace string) error {
	if !validNamespace.MatchString(namespace) {
		return fmt.Errorf("TUPLESYNC_NAMESPACE is %q: use up to 64 letters, digits, - and _",
			namespace)
	}
	return nil
}
