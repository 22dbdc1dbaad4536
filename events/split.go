package events

import (
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"time"
)

const (
	// MaxLongBytes bounds a complete list that ParseLong reads.
	MaxLongBytes = 64 << 20
	// partBytes leaves room in a part for its envelope, and for text that JSON must escape.
	partBytes = 384 << 10
	// memberBytes is the most that a member takes beside its subject.
	memberBytes = len(`{"subject":"","role":"member","expires_at":"` + time.RFC3339Nano + `"},`)
	// subjectBytes is what an item of a list takes beside its text.
	subjectBytes = len(`"",`)
)

// ParseLong is Parse, except that a complete list may be too long for one event. Pass the result
// to Split before it is sent.
func ParseLong(body []byte) (Event, error) {
	event, err := Parse(body)
	if err == nil || len(body) > MaxLongBytes {
		return event, err
	}
	m := message{decoder: newDecoder(), body: body, unlimited: true}
	defer m.release()
	reading, longErr := m.readStructured(setsFormat)
	if longErr == nil && !isWholeList(reading.Event.Data) {
		return event, err
	}
	return reading.Event, longErr
}

// Split cuts a complete list that is too long for one event into parts, whose ids are the event's
// with "/1", "/2" and so on. Any other event comes back alone, and unchanged. The same event always
// gives the same parts, so they may be sent again.
func Split(event Event) ([]Event, error) {
	if !isWholeList(event.Data) || fits(event) {
		return []Event{event}, nil
	}
	var pieces []Data
	switch data := event.Data.(type) {
	case TeamMembershipChanged:
		pieces = splitMembers(data)
	case GrantsSet:
		pieces = splitGrants(data)
	}
	if len(pieces) > MaxParts {
		return nil, &InvalidError{
			Field:   "event",
			Problem: fmt.Sprintf("needs %d parts, past the limit of %d", len(pieces), MaxParts),
			Remedy:  "divide the list between several teams or origins",
		}
	}
	if event.Time.IsZero() {
		event.Time = timeAfterArrival(event.ID)
	}
	parts := make([]Event, len(pieces))
	for i, piece := range pieces {
		parts[i] = event
		parts[i].ID = event.ID + "/" + strconv.Itoa(i+1)
		parts[i].Data = piece
	}
	return parts, nil
}

func isWholeList(data Data) bool {
	switch data := data.(type) {
	case TeamMembershipChanged:
		return data.Complete && data.Part == Part{}
	case GrantsSet:
		return data.Part == Part{}
	}
	return false
}

// fits is exact, since a list that the first release takes whole must never be sent in parts.
func fits(event Event) bool {
	items, size := 0, 0
	switch data := event.Data.(type) {
	case TeamMembershipChanged:
		items = len(data.Members)
		for _, member := range data.Members {
			size += len(member.Subject) + memberBytes
		}
	case GrantsSet:
		for _, subjects := range data.Grants {
			items += len(subjects)
			for _, subject := range subjects {
				size += len(subject) + subjectBytes
			}
		}
	}
	if items > MaxListItems {
		return false
	}
	if size <= partBytes {
		return true
	}
	body, err := event.MarshalJSON()
	// One that cannot be encoded is left whole, for its sender to refuse.
	return err != nil || len(body) <= MaxBytes
}

// timeAfterArrival is the time that the parts of an untimed list state. A future time counts as the
// arrival, as no time does. It is made from the id, so that two lists are not taken for one.
func timeAfterArrival(id string) time.Time {
	sum := sha256.Sum256([]byte(id))
	// 59 bits of nanoseconds are 18 years.
	offset := time.Duration(binary.BigEndian.Uint64(sum[:]) >> 5)
	return time.Date(2200, time.January, 1, 0, 0, 0, 0, time.UTC).Add(offset)
}

// cut divides items into runs that each fit a part.
func cut[T any](items []T, sizeOf func(T) int) [][]T {
	var runs [][]T
	start, size := 0, 0
	for i, item := range items {
		if i-start == MaxListItems || (i > start && size+sizeOf(item) > partBytes) {
			runs = append(runs, items[start:i:i])
			start, size = i, 0
		}
		size += sizeOf(item)
	}
	return append(runs, items[start:])
}

func splitMembers(whole TeamMembershipChanged) []Data {
	runs := cut(whole.Members, func(m Member) int { return len(m.Subject) + memberBytes })
	pieces := make([]Data, len(runs))
	for i, run := range runs {
		piece := whole
		piece.Members = run
		piece.Part = Part{Number: i + 1, Count: len(runs)}
		pieces[i] = piece
	}
	return pieces
}

// splitGrants names every relation in every part, so that each says what the whole list is about.
func splitGrants(whole GrantsSet) []Data {
	type grant struct{ relation, subject string }
	var grants []grant
	for _, relation := range slices.Sorted(maps.Keys(whole.Grants)) {
		for _, subject := range whole.Grants[relation] {
			grants = append(grants, grant{relation, subject})
		}
	}
	runs := cut(grants, func(g grant) int { return len(g.subject) + subjectBytes })
	pieces := make([]Data, len(runs))
	for i, run := range runs {
		piece := whole
		piece.Part = Part{Number: i + 1, Count: len(runs)}
		piece.Grants = make(map[string][]string, len(whole.Grants))
		for relation := range whole.Grants {
			piece.Grants[relation] = []string{}
		}
		for _, g := range run {
			piece.Grants[g.relation] = append(piece.Grants[g.relation], g.subject)
		}
		pieces[i] = piece
	}
	return pieces
}
