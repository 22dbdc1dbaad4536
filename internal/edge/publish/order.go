package publish

import (
	"reflect"
	"strings"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/nats-io/nats.go"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
)

// arrivals has the events of one window that count from their arrival.
//
// NATS can refuse a message and store the next. Sending the two again would not mend their order,
// since an event keeps the time of its first arrival. So two that may bear on each other are never
// in flight together.
type arrivals struct {
	// eventType is that of them all, and topics has what they speak of. Both are empty at first.
	eventType string
	topics    map[topic]bool
	// closed is set by an event that may bear on any other.
	closed bool
	// last is what the latest of them says.
	last events.Data
}

// topic is what an event speaks of. Spellings that may mean the same thing give the same topic.
type topic struct{ thing, subject string }

// admit reports whether a message may be in flight with those before it. The first always may.
// One that may not ends the window.
func (a *arrivals) admit(m *nats.Msg) bool {
	if statesPastTime(m) {
		return true
	}
	event, _ := events.ParseMessage(m.Header, m.Data) // One that is unreadable has no topics.
	if event.Data != nil && reflect.DeepEqual(event.Data, a.last) {
		// Two that say the same give the same in either order.
		return true
	}
	a.last = event.Data
	topics := topicsOf(event.Data)
	switch {
	case a.closed:
		return false
	case len(topics) == 0:
		a.closed = true
		return a.topics == nil
	case a.topics == nil:
		a.eventType = event.Type()
		a.topics = map[topic]bool{}
	case a.eventType != event.Type():
		return false
	}
	for _, t := range topics {
		if a.topics[t] {
			return false
		}
	}
	for _, t := range topics {
		a.topics[t] = true
	}
	return true
}

// statesPastTime reads only the time, as Encode writes it. One in the future counts as the arrival.
func statesPastTime(m *nats.Msg) bool {
	var envelope struct {
		Time time.Time `json:"time"`
	}
	err := json.Unmarshal(m.Data, &envelope)
	return err == nil && !envelope.Time.IsZero() && !envelope.Time.After(time.Now())
}

// topicsOf returns none for an event that may bear on any other of its type.
func topicsOf(data events.Data) []topic {
	switch data := data.(type) {
	case events.DatasourceCreated:
		return []topic{{thing: data.DatasourceID}}
	case events.GrantChanged:
		// The rules may tie two types' objects by their id.
		_, id := tuple.Split(data.Resource)
		return []topic{{thing: id, subject: bareSubject(data.Subject)}}
	case events.TeamMembershipChanged:
		if data.Complete {
			return nil
		}
		var topics []topic
		for _, member := range data.Members {
			topics = append(topics, topic{thing: data.Team, subject: bareSubject(member.Subject)})
		}
		return topics
	}
	return nil
}

// bareSubject drops a userset's relation and a wildcard's type, which an event may leave out.
func bareSubject(subject string) string {
	if !strings.Contains(subject, ":") {
		return events.Public
	}
	bare, _ := tuple.SplitUser(subject)
	return bare
}
