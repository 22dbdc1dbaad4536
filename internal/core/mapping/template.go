package mapping

import (
	"slices"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v3"
)

// form is how a template is written.
type form int

const (
	// formMistake is a template that can't be read. It has been reported.
	formMistake form = iota
	formLiteral
	// formWhole is a string that is only ${...}, and formText a longer one with some inside.
	formWhole
	formText
	formList
	formObject
)

// template is an entry's data, or a value within it.
type template struct {
	form  form
	node  *yaml.Node
	field string
	shape *shape

	// literal is JSON.
	literal []byte
	whole   *expression
	pieces  []piece
	// children are a list's items or an object's values. Each of the latter has a key.
	children []*template
	key      *template
}

// piece is plain text, or else an expression whose value must be a valid id.
type piece struct {
	text  string
	value *expression
}

// find returns the innermost template that holds a field such as data.members[0].role.
func (t *template) find(field string) *template {
	for _, child := range t.children {
		rest, isWithin := strings.CutPrefix(field, child.field)
		if isWithin && (rest == "" || rest[0] == '.' || rest[0] == '[') {
			return child.find(field)
		}
	}
	return t
}

// member returns the value under a key of an object, or nil.
func (t *template) member(key string) *template {
	for _, child := range t.children {
		if child.key != nil && child.key.node.Value == key {
			return child
		}
	}
	return nil
}

// reads reports whether an expression within the template reads a variable. Nil reads none.
func (t *template) reads(variable string) bool {
	if t == nil {
		return false
	}
	inPiece := func(p piece) bool { return p.value.reads(variable) }
	inChild := func(child *template) bool { return child.reads(variable) }
	return t.whole.reads(variable) || t.key.reads(variable) ||
		slices.ContainsFunc(t.pieces, inPiece) || slices.ContainsFunc(t.children, inChild)
}

// templateReader reads the data of one entry.
type templateReader struct {
	*reader
	hasItem bool
}

func (r templateReader) template(node *yaml.Node, field string, s *shape) *template {
	t := &template{node: node, field: field, shape: s}
	switch {
	case node.Kind == yaml.SequenceNode && s.takes(kindList):
		t.form = formList
		for i, item := range node.Content {
			place := field + "[" + strconv.Itoa(i) + "]"
			t.children = append(t.children, r.template(item, place, s.item()))
		}
	case node.Kind == yaml.MappingNode && s.takes(kindObject):
		r.object(t)
	case node.Kind != yaml.ScalarNode:
		r.fail(node, "%s must be %s", field, s.kind)
	case isNull(node) && !s.takesNull:
		r.fail(node, "%s is empty: give it %s, or leave it out", field, s.kind)
	case strings.Contains(node.Value, "${"):
		r.interpolated(t, false)
	default:
		t.form = formLiteral
		t.literal = r.appendScalar(nil, node, s)
	}
	return t
}

func (r templateReader) object(t *template) {
	t.form = formObject
	hasFixedKeys := t.shape.keys != nil
	if hasFixedKeys {
		r.fields(t.node, t.field, t.shape.keys...)
	}
	for key, value := range pairs(t.node) {
		child := r.template(value, t.field+"."+key.Value, t.shape.member(key.Value))
		child.key = &template{node: key, field: child.field, shape: word}
		if !hasFixedKeys && strings.Contains(key.Value, "${") {
			r.interpolated(child.key, true)
		} else {
			child.key.form = formLiteral
			child.key.literal = appendText(nil, key.Value)
		}
		t.children = append(t.children, child)
	}
}

// interpolated reads a string that has ${ in it. A key is text, even if it is only ${...}.
func (r templateReader) interpolated(t *template, isKey bool) {
	text := t.node.Value
	if isBlock(t.node) {
		text = strings.TrimRight(text, "\n")
	}
	spans, unclosed := scan(text)
	isWhole := len(spans) == 1 && spans[0].isExpression && !isKey
	switch {
	case unclosed >= 0:
		r.fail(r.within(t.node, unclosed), "%s: this ${ is never closed: "+
			"end it with }, close its quotes, or write $${ for the text ${", t.field)
	case isWhole:
		wanted := use{kinds: []kind{t.shape.kind}, joinsIDs: t.shape.namesThings}
		if t.shape.kind == kindTime {
			wanted = useTime
		}
		t.whole = r.expression(t.node, spans[0], t.field, wanted, r.hasItem)
		if t.whole != nil {
			t.form = formWhole
		}
	case !t.shape.takes(kindText):
		r.fail(t.node, "%s must be %s, and this is text: write only ${...}, with nothing around it",
			t.field, t.shape.kind)
	default:
		r.pieces(t, spans)
	}
}

func (r templateReader) pieces(t *template, spans []span) {
	t.form = formText
	for _, s := range spans {
		if !s.isExpression {
			t.pieces = append(t.pieces, piece{text: s.text})
			continue
		}
		value := r.expression(t.node, s, t.field, useID, r.hasItem)
		if value == nil {
			t.form = formMistake
		}
		t.pieces = append(t.pieces, piece{value: value})
	}
}
