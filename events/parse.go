package events

import (
	"bytes"
	"fmt"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/tuplesync/tuplesync/internal/base/usertext"
)

// The formats of the ledger, by what their workers read. A type, a field or a form that an earlier
// worker would reject or misread gets the next one, and its reader calls needs.
const (
	firstFormat = 1
	// everyFormFormat added the other ways to write a time, the data and the headers.
	everyFormFormat = 2
	// setsFormat added sets, parts, expiry, suspension and the wildcards of other types.
	setsFormat = 3
)

// Reading is an event, and what a worker must know of the way in which it was written.
type Reading struct {
	Event Event
	// Format is the first format of the ledger whose workers read this message. It is 1 for one
	// that every release reads.
	Format int
	// Doubt is an *InvalidError if the message can be taken in two ways, or has a number that
	// would change. Event is then what the first release took it for, which a replay needs.
	Doubt error
}

// Parse reads one event in the structured form. The error is an *InvalidError,
// and comes with as much of the envelope as could be read, so that a receipt
// can name the event.
func Parse(body []byte) (Event, error) { return ParseMessage(nil, body) }

// ParseMessage reads a message in either mode: binary when it has ce-* headers
// and no CloudEvents content type, and otherwise as Parse does.
func ParseMessage(header map[string][]string, body []byte) (Event, error) {
	reading, err := Inspect(header, body)
	if err == nil && reading.Doubt != nil {
		reading.Event.Data = nil
		err = reading.Doubt
	}
	return reading.Event, err
}

// Inspect is ParseMessage for a reader of the stream, which has what earlier releases judged.
func Inspect(header map[string][]string, body []byte) (Reading, error) {
	m := message{decoder: newDecoder(), headers: sortHeaders(header), body: body}
	defer m.release()
	switch {
	case m.isStructured():
		return m.readStructured(firstFormat)
	case !m.namesEvent():
		// A relay added some attribute, such as ce-traceparent, to a structured message.
		return m.readStructured(everyFormFormat)
	}
	// The first release took a header's quotes as part of its value. What it accepted must keep
	// its id and source, or a copy would pass for a new event.
	reading, err := m.readBinary(m.attributes(asSent), firstFormat)
	if (err == nil && reading.Format == firstFormat) || !m.hasQuotesOrRepeats() {
		return reading, err
	}
	return m.readBinary(m.attributes(unquoted), everyFormFormat)
}

// message is one that is being read.
type message struct {
	*decoder
	headers
	body []byte
	// unlimited is as in findings.
	unlimited bool
}

func (m message) readStructured(format int) (Reading, error) {
	if len(m.body) > MaxBytes && !m.unlimited {
		return Reading{Event: Event{ID: leadingID(m.body)}}, tooLarge(m.body)
	}
	top := object{findings: &findings{format: format, unlimited: m.unlimited}}
	top.values = m.decodeDeclared(top, "event", m.body, m.contentTypes)
	if top.failure != nil {
		return Reading{Event: Event{ID: leadingID(m.body)}}, top.failure
	}
	if top.values.kind() != kindObject {
		problem := "is " + top.values.describe()
		return Reading{}, top.invalid("event", "", problem, "send one JSON object a message")
	}
	event, eventType := readEnvelope(top)
	top.values = m.withPayload(top)
	return finish(event, eventType, top)
}

func (m message) readBinary(attributes value, format int) (Reading, error) {
	named := Reading{Event: Event{ID: attributes.get("id").text()}}
	if len(m.body) > MaxBytes {
		return named, tooLarge(m.body)
	}
	top := object{findings: &findings{format: format}}
	contentTypes := append([]string{attributes.get("datacontenttype").text()}, m.contentTypes...)
	data := m.decodeDeclared(top, "data", m.body, contentTypes)
	if top.failure != nil {
		return named, top.failure
	}
	top.values = attributes.with("data", data)
	event, eventType := readEnvelope(top)
	return finish(event, eventType, top)
}

// decodeDeclared decodes JSON that is in UTF-8, or else in the charset of its content types.
func (d *decoder) decodeDeclared(top object, key string, body []byte, contentTypes []string) value {
	decoded, err := d.decode(key, body)
	if err == nil {
		return decoded
	}
	converted, charsetErr := usertext.FromCharset(body, usertext.Charset(contentTypes...))
	if charsetErr != nil {
		top.fail(key, "", charsetErr.Error(), "send it in UTF-8")
		return nil
	}
	if !bytes.Equal(converted, body) {
		top.needs(everyFormFormat)
		decoded, err = d.decode(key, converted)
	}
	if top.failure == nil {
		top.failure = err
	}
	return decoded
}

func tooLarge(body []byte) error {
	return &InvalidError{
		Field:   "event",
		Problem: fmt.Sprintf("is %d bytes, past the limit of %d KiB", len(body), MaxBytes>>10),
		Remedy:  "split it into smaller events, and a complete list into parts",
	}
}

// leadingID finds the id in the readable start of a body that is refused whole.
func leadingID(body []byte) string {
	in := jsontext.NewDecoder(bytes.NewReader(body))
	if open, err := in.ReadToken(); err != nil || open.Kind() != '{' {
		return ""
	}
	for {
		key, err := in.ReadToken()
		if err != nil || key.Kind() != '"' {
			return ""
		}
		if key.String() == "id" {
			id, err := in.ReadToken()
			if err != nil || id.Kind() != '"' || len(id.String()) > MaxLabelBytes {
				return ""
			}
			return id.String()
		}
		if in.SkipValue() != nil {
			return ""
		}
	}
}

// readEnvelope returns the event without its data.
func readEnvelope(top object) (event Event, eventType string) {
	event = Event{ID: top.label("id", required), Source: top.label("source", required)}
	event.TraceParent = top.values.get("traceparent").text()
	eventType = top.text("type", required)
	if version := top.text("specversion", optional); version != "" && version != SpecVersion {
		top.fail("specversion", version, "is not supported", `send "1.0"`)
	}
	event.Time = readTime(top, "time")
	return event, eventType
}

// finish adds the data to an envelope. On a failure it returns the envelope alone.
func finish(event Event, eventType string, top object) (Reading, error) {
	if top.failure == nil {
		top.failure = top.checkShape(top.values, 1)
	}
	if top.failure != nil {
		return Reading{Event: event}, top.failure
	}
	data := readData(eventType, top)
	if top.failure == nil && top.format > firstFormat {
		// No release has accepted this message, so there is no meaning to keep.
		top.failure = top.doubt
	}
	if top.failure != nil {
		return Reading{Event: event}, top.failure
	}
	event.Data = data
	return Reading{Event: event, Format: top.format, Doubt: top.doubt}, nil
}

// checkShape holds a decoded value to MaxDepth and MaxListItems.
func (f *findings) checkShape(v value, depth int) error {
	switch {
	case v.kind() != kindObject && v.kind() != kindList:
		return nil
	case depth > MaxDepth:
		return tooDeep()
	case v.kind() == kindList && v[0].length > MaxListItems && !f.unlimited:
		return tooManyItems(int(v[0].length))
	}
	for _, child := range v.children() {
		if err := f.checkShape(child, depth+1); err != nil {
			return err
		}
	}
	return nil
}

func tooManyItems(count int) error {
	return &InvalidError{
		Field:   "event",
		Problem: fmt.Sprintf("has a list of %d items, past the limit of %d", count, MaxListItems),
		Remedy:  "send the items in several events, and a complete list in parts",
	}
}

func tooDeep() error {
	return &InvalidError{
		Field:   "event",
		Problem: fmt.Sprintf("is nested past the limit of %d levels", MaxDepth),
		Remedy:  "flatten it",
	}
}
