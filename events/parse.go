package events

import (
	"bytes"
	"errors"
	"fmt"
	"net/url"
	"strings"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
)

// byteOrderMark is what some editors put before UTF-8.
const byteOrderMark = "\ufeff"

// Parse reads one event in the structured form. The error is an *InvalidError,
// and comes with as much of the envelope as could be read, so that a receipt
// can name the event.
func Parse(body []byte) (Event, error) {
	if len(body) > MaxBytes {
		return Event{ID: leadingID(body)}, tooLarge(body)
	}
	tree, err := decodeJSON("event", body)
	if err != nil {
		return Event{ID: leadingID(body)}, err
	}
	attributes, ok := tree.(map[string]any)
	if !ok {
		return Event{}, &InvalidError{
			Field:   "event",
			Problem: "is " + describe(tree),
			Remedy:  "send one JSON object a message",
		}
	}
	return read(attributes)
}

// ParseMessage reads a message in either mode: binary when it has ce-* headers
// and no CloudEvents content type, and otherwise as Parse does.
func ParseMessage(header map[string][]string, body []byte) (Event, error) {
	attributes := binaryAttributes(header)
	if attributes == nil {
		return Parse(body)
	}
	id, _ := attributes["id"].(string)
	if len(body) > MaxBytes {
		return Event{ID: id}, tooLarge(body)
	}
	data, err := decodeJSON("data", body)
	if err != nil {
		return Event{ID: id}, err
	}
	attributes["data"] = data
	return read(attributes)
}

// binaryAttributes returns the attributes in ce-* headers, or nil for a structured message.
func binaryAttributes(header map[string][]string) map[string]any {
	const prefix = "ce-"
	var attributes map[string]any
	for name, values := range header {
		if len(values) == 0 {
			continue
		}
		if strings.EqualFold(name, "content-type") && isStructured(values[0]) {
			return nil
		}
		if len(name) < len(prefix) || !strings.EqualFold(name[:len(prefix)], prefix) {
			continue
		}
		// The bindings ask for percent-encoding, but not every SDK applies it.
		value, err := url.PathUnescape(values[0])
		if err != nil {
			value = values[0]
		}
		if attributes == nil {
			attributes = map[string]any{}
		}
		attribute := strings.ToLower(name[len(prefix):])
		if _, repeated := attributes[attribute]; repeated || len(values) > 1 {
			// A repeated header becomes a list, which is refused wherever text is read.
			// Otherwise chance would pick one of its values.
			attributes[attribute] = []any{}
			continue
		}
		attributes[attribute] = value
	}
	return attributes
}

func isStructured(contentType string) bool {
	return strings.HasPrefix(strings.ToLower(contentType), "application/cloudevents")
}

func tooLarge(body []byte) error {
	return &InvalidError{
		Field:   "event",
		Problem: fmt.Sprintf("is %d bytes, past the limit of %d KiB", len(body), MaxBytes>>10),
		Remedy:  "split it into smaller events",
	}
}

// decodeJSON refuses repeated keys and broken UTF-8, which two readers could take differently.
func decodeJSON(field string, body []byte) (any, error) {
	var tree any
	err := json.Unmarshal(bytes.TrimPrefix(body, []byte(byteOrderMark)), &tree)
	if err == nil {
		return tree, nil
	}
	problem := "is not valid JSON (a number is out of range)"
	var syntax *jsontext.SyntacticError
	if errors.As(err, &syntax) {
		problem = fmt.Sprintf("is not valid JSON (%v at byte %d)", syntax.Err, syntax.ByteOffset)
	}
	return nil, &InvalidError{
		Field:   field,
		Value:   string(body),
		Problem: problem,
		Remedy:  "send one JSON object, in UTF-8, with each key once",
	}
}

// leadingID finds the id in the readable start of a body that is refused whole.
func leadingID(body []byte) string {
	decoder := jsontext.NewDecoder(bytes.NewReader(body))
	if open, err := decoder.ReadToken(); err != nil || open.Kind() != '{' {
		return ""
	}
	for {
		key, err := decoder.ReadToken()
		if err != nil || key.Kind() != '"' {
			return ""
		}
		if key.String() == "id" {
			id, err := decoder.ReadToken()
			if err != nil || id.Kind() != '"' || len(id.String()) > MaxLabelBytes {
				return ""
			}
			return id.String()
		}
		if decoder.SkipValue() != nil {
			return ""
		}
	}
}

// read makes an event of its attributes. On a failure it returns the envelope without the data.
func read(attributes map[string]any) (Event, error) {
	var failure error
	top := object{values: attributes, failure: &failure}
	event := Event{ID: top.label("id", required), Source: top.label("source", required)}
	event.TraceParent, _ = attributes["traceparent"].(string)
	eventType := top.text("type", required)
	if version := top.text("specversion", optional); version != "" && version != SpecVersion {
		top.fail("specversion", version, "is not supported", `send "1.0"`)
	}
	event.Time = readTime(top)
	if err := checkShape(attributes, 1); err != nil && failure == nil {
		failure = err
	}
	if failure != nil {
		return event, failure
	}
	data := readData(eventType, top)
	if failure != nil {
		return event, failure
	}
	event.Data = data
	return event, nil
}

func readTime(top object) time.Time {
	text := top.text("time", optional)
	if text == "" {
		return time.Time{}
	}
	// RFC 3339 allows a space for the T, and lower case, which time.Parse does not.
	strict := strings.ToUpper(strings.Replace(text, " ", "T", 1))
	at, err := time.Parse(time.RFC3339Nano, strict)
	if err != nil {
		const remedy = "write it as RFC 3339, ending in Z or an offset with a colon, " +
			"such as 2026-03-01T10:00:00+01:00"
		top.fail("time", text, "is not a time with a zone", remedy)
	}
	return at
}

// checkShape holds a decoded value to MaxDepth and MaxListItems.
func checkShape(value any, depth int) error {
	switch value := value.(type) {
	case map[string]any:
		if depth > MaxDepth {
			return tooDeep()
		}
		for _, child := range value {
			if err := checkShape(child, depth+1); err != nil {
				return err
			}
		}
	case []any:
		if depth > MaxDepth {
			return tooDeep()
		}
		if len(value) > MaxListItems {
			return tooManyItems(len(value))
		}
		for _, child := range value {
			if err := checkShape(child, depth+1); err != nil {
				return err
			}
		}
	}
	return nil
}

func tooManyItems(count int) error {
	return &InvalidError{
		Field:   "event",
		Problem: fmt.Sprintf("has a list of %d items, past the limit of %d", count, MaxListItems),
		Remedy:  "send the items in several events, none of them complete",
	}
}

func tooDeep() error {
	return &InvalidError{
		Field:   "event",
		Problem: fmt.Sprintf("is nested past the limit of %d levels", MaxDepth),
		Remedy:  "flatten it",
	}
}
