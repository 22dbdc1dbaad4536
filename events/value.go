package events

import (
	"bytes"
	"errors"
	"fmt"
	"iter"
	"strconv"
	"sync"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
)

// byteOrderMark is what some editors put before UTF-8.
const byteOrderMark = "\ufeff"

// The kinds of JSON value.
const (
	kindNull   jsontext.Kind = 'n'
	kindFalse  jsontext.Kind = 'f'
	kindTrue   jsontext.Kind = 't'
	kindText   jsontext.Kind = '"'
	kindNumber jsontext.Kind = '0'
	kindObject jsontext.Kind = '{'
	kindList   jsontext.Kind = '['
)

// value is decoded JSON: its own node, and then those of all that it holds, in the order of the
// text. Nil is a value that is absent. It costs far less than maps, and keeps a number's digits.
type value []node

type node struct {
	kind jsontext.Kind
	// size counts the nodes of the value, and length the members or items that it holds.
	size, length int32
	// key is set on a member of an object.
	key []byte
	// text is that of a string, without its quotes and escapes, or that of a number.
	text []byte
}

// kind takes an absent value for null.
func (v value) kind() jsontext.Kind {
	if v == nil {
		return kindNull
	}
	return v[0].kind
}

// text is "" for anything but a string.
func (v value) text() string {
	if v.kind() != kindText {
		return ""
	}
	return string(v[0].text)
}

func (v value) number() float64 {
	number, _ := strconv.ParseFloat(string(v[0].text), 64) // The decoder has checked it.
	return number
}

// children yields the members of an object or the items of a list.
func (v value) children() iter.Seq2[int, value] {
	return func(yield func(int, value) bool) {
		for i, start := 0, 1; start < len(v); i++ {
			end := start + int(v[start].size)
			if !yield(i, v[start:end]) {
				return
			}
			start = end
		}
	}
}

// get returns a member of an object.
func (v value) get(key string) value {
	for _, member := range v.children() {
		if string(member[0].key) == key {
			return member
		}
	}
	return nil
}

// with returns a copy of an outermost object, with one member set.
func (v value) with(key string, member value) value {
	changed := append(value{{kind: kindObject}}, member...)
	changed[1].key = []byte(key)
	for _, other := range v.children() {
		if string(other[0].key) != key {
			changed = append(changed, other...)
		}
	}
	return changed
}

// plain returns the value as json.Unmarshal would put it in an any.
func (v value) plain() any {
	switch v.kind() {
	case kindTrue, kindFalse:
		return v.kind() == kindTrue
	case kindText:
		return v.text()
	case kindNumber:
		return v.number()
	case kindList:
		items := make([]any, v[0].length)
		for i, item := range v.children() {
			items[i] = item.plain()
		}
		return items
	case kindObject:
		members := make(map[string]any, v[0].length)
		for _, member := range v.children() {
			members[string(member[0].key)] = member.plain()
		}
		return members
	}
	return nil
}

// describe names a value, to follow "is" in a problem.
func (v value) describe() string {
	switch v.kind() {
	case kindNull:
		return "missing or null"
	case kindText:
		return "the text " + quote(v.text())
	case kindList:
		return "a list"
	case kindObject:
		return "an object"
	case kindNumber:
		return fmt.Sprintf("the number %v", v.number())
	}
	return fmt.Sprint(v.plain())
}

// maxKeptNodes keeps the memory of a huge event out of the pool.
const maxKeptNodes = 1 << 15

var (
	decoders = sync.Pool{New: func() any { return new(decoder) }}

	errOutOfRange = errors.New("a number is out of range")
)

// decoder holds the values of one message. They point into its body, and last until release.
type decoder struct {
	input []byte
	nodes []node
}

func newDecoder() *decoder { return decoders.Get().(*decoder) }

func (d *decoder) release() {
	if cap(d.nodes) > maxKeptNodes {
		return
	}
	clear(d.nodes)
	*d = decoder{nodes: d.nodes[:0]}
	decoders.Put(d)
}

// decode refuses repeated keys and broken UTF-8, which two readers could take differently.
func (d *decoder) decode(field string, body []byte) (value, error) {
	d.input = bytes.TrimPrefix(body, []byte(byteOrderMark))
	start := len(d.nodes)
	err := json.Unmarshal(d.input, d)
	if err == nil {
		return d.nodes[start:], nil
	}
	invalid := &InvalidError{
		Field:   field,
		Value:   string(body),
		Problem: "is not valid JSON (" + errOutOfRange.Error() + ")",
		Remedy:  "send a smaller number, or send it as text in quotes",
	}
	if syntax, isSyntax := errors.AsType[*jsontext.SyntacticError](err); isSyntax {
		invalid.Problem = fmt.Sprintf("is not valid JSON (%v at byte %d)",
			syntax.Err, syntax.ByteOffset)
		invalid.Remedy = "send one JSON object, in UTF-8, with each key once"
	}
	return nil, invalid
}

// UnmarshalJSONFrom implements json.UnmarshalerFrom.
func (d *decoder) UnmarshalJSONFrom(in *jsontext.Decoder) error { return d.add(in, nil) }

// add appends the nodes of the next value.
func (d *decoder) add(in *jsontext.Decoder, key []byte) error {
	kind := in.PeekKind()
	if kind == kindObject || kind == kindList {
		return d.addChildren(in, node{kind: kind, key: key})
	}
	text, err := d.scalar(in)
	if err != nil {
		return err
	}
	if kind == kindNumber {
		if _, err := strconv.ParseFloat(string(text), 64); err != nil {
			return errOutOfRange
		}
	}
	d.nodes = append(d.nodes, node{kind: kind, size: 1, key: key, text: text})
	return nil
}

func (d *decoder) addChildren(in *jsontext.Decoder, parent node) error {
	if _, err := in.ReadToken(); err != nil {
		return err
	}
	start := len(d.nodes)
	d.nodes = append(d.nodes, parent)
	closing := jsontext.Kind(']')
	if parent.kind == kindObject {
		closing = '}'
	}
	for ; in.PeekKind() != closing; parent.length++ {
		var (
			key []byte
			err error
		)
		if parent.kind == kindObject {
			key, err = d.scalar(in)
		}
		if err == nil {
			err = d.add(in, key)
		}
		if err != nil {
			return err
		}
	}
	parent.size = int32(len(d.nodes) - start) //nolint:gosec // MaxBytes bounds it.
	d.nodes[start] = parent
	_, err := in.ReadToken()
	return err
}

// scalar reads a key, or a value that holds no others. It copies only a string that has escapes.
func (d *decoder) scalar(in *jsontext.Decoder) ([]byte, error) {
	raw, err := in.ReadValue()
	if err != nil {
		return nil, err
	}
	// raw lasts only until the next read.
	end := int(in.InputOffset())
	text := d.input[end-len(raw) : end]
	switch {
	case text[0] != '"':
		return text, nil
	case bytes.IndexByte(text, '\\') < 0:
		return text[1 : len(text)-1], nil
	}
	return jsontext.AppendUnquote(nil, text)
}
