package mapping

import (
	"errors"
	"fmt"
	"strings"
	"sync"
	"time"

	"cel.dev/cel-go/common/types"
	"cel.dev/cel-go/common/types/ref"
	"cel.dev/cel-go/common/types/traits"
	"cel.dev/cel-go/interpreter"

	"github.com/tuplesync/tuplesync/events"
)

// costOfAnEventByte covers the JSON, the event that is read from it, and its encoding to be sent.
const costOfAnEventByte = 4

var runs = sync.Pool{New: func() any { return new(run) }}

// run is the mapping of one message. It is also where expressions find their variables.
type run struct {
	meter
	input   *Input
	message Message
	frame   *interpreter.ExecutionFrame

	body, item ref.Val
	// headers is nil until an expression reads it.
	headers *object
	// identity is nil until an entry emits.
	identity *identity
	events   []events.Event

	// out is the JSON of one event, and text is one string of it.
	out, text []byte
}

// Map returns the events that a message stands for: all of them, or none and an *Error.
func (in *Input) Map(message Message) ([]events.Event, error) {
	r := runs.Get().(*run)
	defer r.release()
	r.input = in
	r.message = message
	if failure := r.mapMessage(); failure != nil {
		failure.Input = in.Name
		failure.MessageID = r.bestID()
		return nil, failure
	}
	return r.events, nil
}

// IDOf returns a message's own id, or "" if that can't be worked out.
func (in *Input) IDOf(message Message) string {
	r := runs.Get().(*run)
	defer r.release()
	r.input = in
	r.message = message
	if r.open() != nil {
		return ""
	}
	return r.bestID()
}

func (r *run) release() {
	if r.frame != nil {
		r.frame.Close()
	}
	if cap(r.out)+cap(r.text) <= maxKeptBytes {
		*r = run{out: r.out, text: r.text}
		runs.Put(r)
	}
}

// ResolveName implements interpreter.Activation.
func (r *run) ResolveName(name string) (any, bool) {
	switch name {
	case varBody:
		return r.body, r.body != nil
	case varItem:
		return r.item, r.item != nil
	case varMeter:
		return &r.meter, true
	case varSubject:
		return types.String(r.message.Subject), true
	case varHeaders:
		if r.headers == nil {
			r.headers = headersOf(r.message.Headers)
		}
		return r.headers, true
	}
	return nil, false
}

// Parent implements interpreter.Activation.
func (r *run) Parent() interpreter.Activation { return nil }

// open reads the body, so that expressions can be evaluated.
func (r *run) open() *Error {
	var err error
	r.frame, err = interpreter.NewExecutionFrame(r)
	if err != nil {
		return &Error{Problem: err.Error()}
	}
	if size := len(r.message.Body); size > events.MaxBytes {
		return &Error{Field: varBody, Problem: "it " + errTooLarge(size).Error(), TooLarge: true}
	}
	r.body, err = decodeJSON(string(r.message.Body))
	if err != nil {
		return &Error{Field: varBody, Problem: "it " + err.Error()}
	}
	return nil
}

func (r *run) mapMessage() *Error {
	if failure := r.open(); failure != nil {
		return failure
	}
	for i := range r.input.entries {
		if failure := r.mapEntry(&r.input.entries[i], i+1); failure != nil {
			return failure
		}
	}
	return nil
}

func (r *run) mapEntry(e *entry, number int) *Error {
	count, items, failure := r.itemsOf(e)
	if failure != nil {
		failure.Entry = number
		return failure
	}
	// A message that is of no interest need not have an id or a time.
	if count > 0 && r.identity == nil {
		r.identity, failure = r.identify()
		if failure != nil {
			return failure
		}
	}
	for i := range count {
		item := 0
		if items != nil {
			item = i + 1
			r.item = items.Get(types.Int(i))
		}
		if failure := r.emit(e); failure != nil {
			failure.Entry = number
			failure.Item = item
			return failure
		}
	}
	return nil
}

// itemsOf returns how many times an entry emits, and its items if it has an each.
func (r *run) itemsOf(e *entry) (count int, _ traits.Lister, _ *Error) {
	if e.when != nil {
		v, failure := r.evaluate(e.when)
		if failure != nil {
			return 0, nil, failure
		}
		holds, isFlag := unwrap(v).(types.Bool)
		if !isFlag {
			return 0, nil, e.when.refuse(fmt.Errorf("is %s: it must be %s", describe(v), kindFlag))
		}
		if !holds {
			return 0, nil, nil
		}
	}
	if e.each == nil {
		return 1, nil, nil
	}
	v, failure := r.evaluate(e.each)
	if failure != nil {
		return 0, nil, failure
	}
	items, isList := unwrap(v).(traits.Lister)
	if !isList {
		return 0, nil, e.each.refuse(fmt.Errorf("is %s: it must be %s", describe(v), kindList))
	}
	return lengthOf(items), items, nil
}

func (r *run) emit(e *entry) *Error {
	// The parser needs the time only to check a part.
	stated := ""
	if e.mayBePart && !r.identity.time.IsZero() {
		stated = r.identity.time.Format(time.RFC3339Nano)
	}
	r.out = appendEnvelope(r.out[:0], e.eventType, stated)
	start := len(r.out)
	if failure := r.render(e.data); failure != nil {
		return failure
	}
	if len(r.out) == start {
		return e.data.fail("it is missing: pass over such a message with `when`")
	}
	r.out = append(r.out, '}')
	if !r.spend(len(r.out)/bytesInAUnit, costOfAnEventByte) {
		return e.data.fail(errTooCostly.Error())
	}
	event, err := events.ParseLong(r.out)
	if err != nil {
		return e.reject(err)
	}
	event.Source = r.input.Name
	event.Time = r.identity.time
	event.ID = r.identity.eventID(event.Data, r.out)
	parts, err := events.Split(event)
	if err == nil {
		err = checkSize(parts, len(r.out))
	}
	if err != nil {
		return e.reject(err)
	}
	if len(r.events)+len(parts) > MaxEvents {
		return e.data.fail(fmt.Sprintf("the message gives more than the limit of %d events: "+
			"send less in one message, or emit one list in place of an event for each", MaxEvents))
	}
	if r.events == nil {
		r.events = parts
	} else {
		r.events = append(r.events, parts...)
	}
	return nil
}

// appendEnvelope opens an event, up to its data. The id and the source are stand-ins.
func appendEnvelope(out []byte, eventType, stated string) []byte {
	out = append(out, `{"id":"-","source":"-","type":"`...)
	out = append(out, eventType...)
	if stated != "" {
		out = append(append(out, `","time":"`...), stated...)
	}
	return append(out, `","data":`...)
}

// checkSize reads a large event again, since its real envelope may take it past the limit.
func checkSize(parts []events.Event, rendered int) error {
	if rendered < events.MaxBytes/2 {
		return nil
	}
	for _, part := range parts {
		body, err := part.MarshalJSON()
		if err == nil {
			_, err = events.Parse(body)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// reject places the parser's reason in the mapping file.
func (e *entry) reject(err error) *Error {
	invalid, isInvalid := errors.AsType[*events.InvalidError](err)
	if !isInvalid || !strings.HasPrefix(invalid.Field, e.data.field) {
		return e.data.fail(err.Error())
	}
	failure := e.data.find(invalid.Field).fail("")
	failure.Field = invalid.Field
	invalid.Field = "the value"
	failure.Problem = invalid.Error()
	return failure
}

func (r *run) evaluate(x *expression) (ref.Val, *Error) {
	if !r.spend(x.cost, 1) {
		return nil, x.fail(errTooCostly.Error())
	}
	v, _, err := x.Eval(r.frame)
	if err == nil {
		return v, nil
	}
	reason := clip(err.Error(), maxProblemBytes/2)
	switch {
	case strings.HasPrefix(reason, "no such key"), strings.HasPrefix(reason, "index out of"):
		reason += ": the message must have it, or the mapping must test for it first, as has() does"
	case strings.HasPrefix(reason, "unsupported index type"):
		reason += ": a list is read as an object, so send each message alone, or use `each`"
	case strings.HasPrefix(reason, "no such overload"):
		reason += ": a value is null or of another type than the expression takes"
	}
	return nil, x.fail("`" + x.text + "` failed: " + reason)
}

func (x *expression) fail(problem string) *Error {
	return &Error{Line: x.line, Field: x.field, Problem: problem}
}

// refuse is for an error about the expression's value, which follows its name in a sentence.
func (x *expression) refuse(err error) *Error { return x.fail("`" + x.text + "` " + err.Error()) }
