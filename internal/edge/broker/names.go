package broker

import (
	"fmt"
	"regexp"
	"strings"

	"github.com/tuplesync/tuplesync/events"
)

var (
	validNamespace = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9_-]{0,63}$`)
	validDomain    = regexp.MustCompile(`^[^.*>\s\pC]{0,255}$`)
)

// Names are the names that a namespace and a domain give to things in JetStream.
type Names struct {
	events.Namespace
	// Domain is "" for the JetStream of the server that is connected.
	Domain string
}

// APISubject is where JetStream takes a request, such as "STREAM.INFO.X".
func (n Names) APISubject(request string) string {
	if n.Domain == "" {
		return "$JS.API." + request
	}
	return "$JS." + n.Domain + ".API." + request
}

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

// KeySubject is the subject under which the ledger stores a key.
func (n Names) KeySubject(key string) string { return "$KV." + n.LedgerBucket() + "." + key }

// PutSubject is where a key's value is sent. A leaf node passes no KeySubject on to another domain.
func (n Names) PutSubject(key string) string {
	if n.Domain == "" {
		return n.KeySubject(key)
	}
	return n.APISubject(n.KeySubject(key))
}

// Durable is the consumer that the replicas share.
func (n Names) Durable() string { return string(n.Namespace) }

// StatusSubject is where every replica answers with its state.
func (n Names) StatusSubject() string { return string(n.Namespace) + ".status" }

// MappingSubject is where a replica that reads an application's stream answers with its mapping.
func (n Names) MappingSubject() string { return string(n.Namespace) + ".mapping" }

// QuestionSubject is where one of the replicas says what the ledger holds, for the commands.
func (n Names) QuestionSubject() string { return string(n.Namespace) + ".questions" }

// IsEventSubject reports whether the event stream takes a subject.
func (n Names) IsEventSubject(subject string) bool {
	return strings.HasPrefix(subject, n.EventSubject(""))
}

func (n Names) streams() []string {
	return []string{
		n.EventStream(), n.DeadLetterStream(), n.BustStream(), n.LedgerStream(), n.JournalStream(),
	}
}

// subjectOf returns the subject that one of the streams must take.
func (n Names) subjectOf(stream string) string {
	switch stream {
	case n.EventStream():
		return n.EventSubject(">")
	case n.DeadLetterStream():
		return n.DeadLetterSubject()
	case n.BustStream():
		return n.BustSubject()
	case n.JournalStream():
		return n.JournalSubject(">")
	default:
		return n.KeySubject(">")
	}
}

// streamOf returns the stream that takes one of the subjects that tuplesync sends to.
func (n Names) streamOf(subject string) string {
	switch {
	case n.IsEventSubject(subject):
		return n.EventStream()
	case subject == n.DeadLetterSubject():
		return n.DeadLetterStream()
	case subject == n.BustSubject():
		return n.BustStream()
	case strings.HasPrefix(subject, n.JournalSubject("")):
		return n.JournalStream()
	default:
		return n.LedgerStream()
	}
}

func (n Names) upper(suffix string) string { return strings.ToUpper(string(n.Namespace)) + suffix }

func (n Names) check() error {
	if !validDomain.MatchString(n.Domain) {
		return fmt.Errorf("NATS_JETSTREAM_DOMAIN is %.80q: give the name in the server's "+
			"jetstream.domain, which has no dot, wildcard or space", n.Domain)
	}
	return checkNamespace(string(n.Namespace))
}

func checkNamespace(namespace string) error {
	if !validNamespace.MatchString(namespace) {
		return fmt.Errorf("TUPLESYNC_NAMESPACE is %q: use up to 64 letters, digits, - and _",
			namespace)
	}
	return nil
}
