package mapping

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
	"sync"

	"cel.dev/cel-go/common/types"
	"cel.dev/cel-go/common/types/ref"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/tuplesync/tuplesync/events"
)

// maxKeptBytes keeps the memory of a huge message out of the pools.
const maxKeptBytes = 64 << 10

var (
	decoders = sync.Pool{New: func() any { return new(decoder) }}

	errTooDeep = fmt.Errorf("is nested past the limit of %d levels: flatten it", events.MaxDepth)
	errTooLong = fmt.Errorf("has a list past the limit of %d items: send several messages",
		events.MaxListItems)
	errOutOfRange = errors.New("has a number that is out of range: send it as text in quotes")
	errNoValue    = errors.New("is empty: send one JSON value")
	errManyValues = errors.New("has more after its JSON value: send one value a message")
)

// decoder reads JSON straight into CEL's values.
type decoder struct {
	in     jsontext.Decoder
	buffer bytes.Buffer
	// text is the input, which every string without escapes points into.
	text string
	// members and items are stacks, with those of the objects and lists that are open.
	members []member
	items   []ref.Val
}

// decodeJSON holds text to the limits of an event. It refuses repeated keys and broken UTF-8, which
// two readers could take differently. The error follows the name of the text in a sentence.
func decodeJSON(text string) (ref.Val, error) {
	if len(text) > events.MaxBytes {
		return nil, errTooLarge(len(text))
	}
	d := decoders.Get().(*decoder)
	d.text = strings.TrimPrefix(text, "\ufeff")
	d.buffer.Reset()
	d.buffer.WriteString(d.text)
	d.in.Reset(&d.buffer)
	v, err := d.whole()
	if err == nil && len(text) <= maxKeptBytes {
		d.text = ""
		decoders.Put(d)
	}
	if syntax, isSyntax := errors.AsType[*jsontext.SyntacticError](err); isSyntax {
		return nil, fmt.Errorf("is not valid JSON (%w at byte %d): "+
			"send one JSON value, in UTF-8, with each key once", syntax.Err, syntax.ByteOffset)
	}
	return v, err
}

func errTooLarge(size int) error {
	return fmt.Errorf("is %d bytes, past the limit of %d KiB: send smaller messages",
		size, events.MaxBytes>>10)
}

func (d *decoder) whole() (ref.Val, error) {
	v, err := d.value(1)
	switch {
	case errors.Is(err, io.EOF):
		return nil, errNoValue
	case err != nil:
		return nil, err
	case strings.TrimLeft(d.text[d.in.InputOffset():], " \t\r\n") != "":
		return nil, errManyValues
	}
	return v, nil
}

func (d *decoder) value(depth int) (ref.Val, error) {
	kind := d.in.PeekKind()
	if kind == '{' || kind == '[' {
		return d.container(kind, depth)
	}
	text, err := d.scalar()
	switch {
	case err != nil:
		return nil, err
	case kind == '"':
		return types.String(text), nil
	case kind == '0':
		return number(text)
	case kind == 'n':
		return types.NullValue, nil
	}
	return types.Bool(kind == 't'), nil
}

func (d *decoder) container(kind jsontext.Kind, depth int) (v ref.Val, err error) {
	if depth > events.MaxDepth {
		return nil, errTooDeep
	}
	if _, err := d.in.ReadToken(); err != nil {
		return nil, err
	}
	if kind == '{' {
		v, err = d.object(depth)
	} else {
		v, err = d.list(depth)
	}
	if err == nil {
		_, err = d.in.ReadToken()
	}
	return v, err
}

func (d *decoder) object(depth int) (ref.Val, error) {
	start := len(d.members)
	for d.in.PeekKind() != '}' {
		key, err := d.scalar()
		if err != nil {
			return nil, err
		}
		value, err := d.value(depth + 1)
		if err != nil {
			return nil, err
		}
		d.members = append(d.members, member{key: key, value: value})
	}
	members := slices.Clone(d.members[start:])
	d.members = slices.Delete(d.members, start, len(d.members))
	return newObject(members), nil
}

func (d *decoder) list(depth int) (ref.Val, error) {
	start := len(d.items)
	for d.in.PeekKind() != ']' {
		item, err := d.value(depth + 1)
		if err != nil {
			return nil, err
		}
		if len(d.items)-start == events.MaxListItems {
			return nil, errTooLong
		}
		d.items = append(d.items, item)
	}
	items := slices.Clone(d.items[start:])
	d.items = slices.Delete(d.items, start, len(d.items))
	return newList(items), nil
}

// scalar reads a key, or a value that holds no others. A string comes without its quotes.
func (d *decoder) scalar() (string, error) {
	raw, err := d.in.ReadValue()
	if err != nil {
		return "", err
	}
	end := int(d.in.InputOffset())
	text := d.text[end-len(raw) : end]
	switch {
	case text[0] != '"':
		return text, nil
	case strings.IndexByte(text, '\\') < 0:
		return text[1 : len(text)-1], nil
	}
	unquoted, err := jsontext.AppendUnquote(make([]byte, 0, len(text)), text)
	return string(unquoted), err
}

// number never rounds an integer, which may be an id. One past 64 bits becomes text.
func number(text string) (ref.Val, error) {
	if strings.ContainsAny(text, ".eE") {
		fraction, err := strconv.ParseFloat(text, 64)
		if err != nil {
			return nil, errOutOfRange
		}
		return types.Double(fraction), nil
	}
	if signed, err := strconv.ParseInt(text, 10, 64); err == nil {
		return types.Int(signed), nil
	}
	if unsigned, err := strconv.ParseUint(text, 10, 64); err == nil {
		return types.Uint(unsigned), nil
	}
	return types.String(text), nil
}
