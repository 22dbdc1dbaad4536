package events

// Namespace prefixes every NATS name of one installation. Each store has its own.
type Namespace string

// DefaultNamespace is used when none is set.
const DefaultNamespace Namespace = "tuplesync"

// NATS headers.
const (
	// HeaderReplyTo asks for a Receipt. Only subjects under _INBOX. are answered.
	HeaderReplyTo = "Tuplesync-Reply-To"
	// HeaderDiscreet, with any value, keeps a receipt's warnings from naming a tuple that the
	// event does not.
	HeaderDiscreet = "Tuplesync-Discreet"
	// HeaderError holds the reason on a dead letter.
	HeaderError = "Tuplesync-Error"
)

// EventSubject is where events of one type are published.
func (n Namespace) EventSubject(eventType string) string {
	return string(n) + ".events." + eventType
}

// BustSubject is where cache-busts are published.
func (n Namespace) BustSubject() string { return string(n) + ".cache-bust" }

// DeadLetterSubject is where rejected events are stored.
func (n Namespace) DeadLetterSubject() string { return string(n) + ".dead-letter" }
