package mapping

import (
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/tuplesync/tuplesync/events"
)

// maxMessageIDBytes leaves room in an event's id for its tag, and for the number of a part.
const maxMessageIDBytes = events.MaxLabelBytes - 32

var errNeverSet = errors.New("is a time that was never set: send the time of the change")

// identity is the id and the time of one message. One of them may be zero.
type identity struct {
	id   string
	time time.Time
	// uses counts the events that have each tag.
	uses map[tag]int
}

// tag tells the events of one message apart. A short one is padded with zeros.
type tag [8]byte

func (r *run) identify() (*identity, *Error) {
	id, failure := r.messageID()
	if failure != nil {
		return nil, failure
	}
	at, failure := r.messageTime()
	if failure != nil {
		return nil, failure
	}
	if id == "" && at.IsZero() {
		return nil, &Error{Problem: unidentified}
	}
	return &identity{id: id, time: at, uses: map[tag]int{}}, nil
}

func (r *run) messageID() (string, *Error) {
	x := r.input.id
	if x == nil {
		if err := checkMessageID(r.message.DefaultID); err != nil {
			return "", &Error{Field: "id", Problem: "it " + err.Error()}
		}
		return r.message.DefaultID, nil
	}
	v, failure := r.evaluate(x)
	if failure != nil {
		return "", failure
	}
	id, err := wording(v)
	if err == nil {
		err = checkMessageID(id)
	}
	if err != nil {
		return "", x.refuse(err)
	}
	return id, nil
}

func checkMessageID(id string) error {
	switch {
	case len(id) > maxMessageIDBytes:
		return fmt.Errorf("is longer than %d bytes: use a shorter id", maxMessageIDBytes)
	case !utf8.ValidString(id) || strings.ContainsFunc(id, unicode.IsControl):
		return errors.New("holds a control character or is not UTF-8: write escape(...) around it")
	}
	return nil
}

// bestID names a message that failed, if anything does.
func (r *run) bestID() string {
	if r.frame == nil {
		return ""
	}
	r.spent = 0
	id, _ := r.messageID()
	return id
}

func (r *run) messageTime() (time.Time, *Error) {
	x := r.input.time
	if x == nil {
		return r.message.DefaultTime.UTC(), nil
	}
	v, failure := r.evaluate(x)
	if failure != nil {
		return time.Time{}, failure
	}
	at, err := timeOf(v)
	switch {
	case err != nil:
	case at.Unix() <= 0:
		// A revoke at such a time would lose to every grant.
		err = errNeverSet
	case at.Unix() > lastSecond:
		err = errors.New("is after the year 9999: send the time of the change")
	}
	if err != nil {
		return time.Time{}, x.refuse(err)
	}
	return at, nil
}

// eventID is the message's id, a slash and a tag, and from a tag's second use a count.
//
// An event with no time, or a time ahead of the stream's clock, counts from the first arrival of
// its id. So the tag comes from what the event is about, and not from its entry's place: were that
// to move as the file is edited, a copy of an old grant would count anew and undo a revoke.
func (m *identity) eventID(data events.Data, rendered []byte) string {
	id := make([]byte, 0, 128)
	var t tag
	var length int
	if m.id != "" {
		id = append(id, m.id...)
		sum := sha256.Sum256(appendMatter(make([]byte, 0, 256), data))
		length = copy(t[:4], sum[:])
	} else {
		// Two messages may have one time, and then only what they say tells them apart.
		id = m.time.AppendFormat(id, time.RFC3339Nano)
		sum := sha256.Sum256(rendered)
		length = copy(t[:], sum[:])
	}
	id = hex.AppendEncode(append(id, '/'), t[:length])
	m.uses[t]++
	if count := m.uses[t]; count > 1 {
		id = strconv.AppendInt(append(id, '-'), int64(count), 10)
	}
	return string(id)
}

// appendMatter writes what an event is about, and not what it says of that. To change it would
// give a copy of every earlier message other ids.
func appendMatter(out []byte, data events.Data) []byte {
	var matter [3]string
	switch data := data.(type) {
	case events.DatasourceCreated:
		matter = [3]string{data.DatasourceID}
	case events.DatasourceDeleted:
		matter = [3]string{data.DatasourceID}
	case events.TeamMembershipChanged:
		matter = [3]string{data.Team}
		if len(data.Members) == 1 && !data.Complete {
			matter[1] = data.Members[0].Subject
		}
	case events.GrantChanged:
		matter = [3]string{data.Resource, data.Subject, data.Relation}
	case events.GrantsSet:
		matter = [3]string{data.Resource}
	case events.TeamStatusChanged:
		matter = [3]string{data.Team}
	case events.SubjectStatusChanged:
		matter = [3]string{data.Subject}
	case events.ResourceDeleted:
		matter = [3]string{data.Resource}
	}
	out = append(out, data.EventType()...)
	for _, name := range matter {
		out = append(append(out, ' '), name...)
	}
	return out
}
