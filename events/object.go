package events

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"
)

// Whether a field must be there.
const (
	required = true
	optional = false
)

// object reads typed fields from decoded JSON. It keeps the first failure and
// carries on with zero values, so that callers check once, at the end.
type object struct {
	path   string
	values value
	*findings
}

// findings is what the readers of one event's fields have found.
type findings struct {
	failure error
	// format and doubt are as in a Reading.
	format int
	doubt  error
	// unlimited lifts the limits of size, for a list that is yet to be split.
	unlimited bool
}

// needs notes that only the workers of some format or later take what was just read.
func (f *findings) needs(format int) { f.format = max(f.format, format) }

func (o object) invalid(key, value, problem, remedy string) error {
	return &InvalidError{Field: o.path + key, Value: value, Problem: problem, Remedy: remedy}
}

func (o object) fail(key, value, problem, remedy string) {
	if o.failure == nil {
		o.failure = o.invalid(key, value, problem, remedy)
	}
}

// suspect is fail for what the workers of the first format accept.
func (o object) suspect(key, value, problem, remedy string) {
	if o.doubt == nil {
		o.doubt = o.invalid(key, value, problem, remedy)
	}
}

// child reads the object under a key, which may have only the known keys.
func (o object) child(key string, known ...string) object {
	return o.nested(key, o.values.get(key), known...)
}

// nested is child for a value that the caller already has, such as an item of a list.
func (o object) nested(key string, values value, known ...string) object {
	if values.kind() != kindObject {
		o.fail(key, "", "is "+values.describe(), "send an object with "+strings.Join(known, ", "))
		values = nil
	}
	var unknown []string
	for _, member := range values.children() {
		if !slices.Contains(known, string(member[0].key)) {
			unknown = append(unknown, string(member[0].key))
		}
	}
	if len(unknown) > 0 {
		// The least is named, so that the reason does not depend on the order of the keys.
		problem := "has the unknown key " + quote(slices.Min(unknown))
		o.fail(key, "", problem, "the keys are "+strings.Join(known, ", "))
	}
	return object{path: o.path + key + ".", values: values, findings: o.findings}
}

func (o object) text(key string, isRequired bool) string {
	field := o.values.get(key)
	if field.kind() == kindNull && !isRequired {
		return ""
	}
	return o.check(key, field, anyText)
}

// checked reads required text that must pass a rule.
func (o object) checked(key string, rule rule) string {
	return o.check(key, o.values.get(key), rule)
}

// check is checked for a value that the caller already has, such as an item of a list.
func (o object) check(key string, field value, rule rule) string {
	text := field.text()
	switch {
	case field.kind() == kindNull:
		o.fail(key, "", "is missing", "add it")
	case field.kind() != kindText:
		o.fail(key, "", "is "+field.describe(), "send it once, as text in quotes")
	case text == "":
		o.fail(key, "", "is empty", "give it a value")
	default:
		if problem, remedy := rule(text); problem != "" {
			o.fail(key, text, problem, remedy)
		}
	}
	return text
}

// label reads free text that is stored with facts.
func (o object) label(key string, isRequired bool) string {
	text := o.text(key, isRequired)
	switch {
	case len(text) > MaxLabelBytes:
		o.fail(key, text, fmt.Sprintf("is longer than %d bytes", MaxLabelBytes), "shorten it")
		return ""
	case !utf8.ValidString(text):
		o.fail(key, text, "is not UTF-8", "encode it as UTF-8")
		return ""
	case strings.ContainsFunc(text, unicode.IsControl):
		o.fail(key, text, "holds a control character", "remove it")
	}
	return text
}

func (o object) flag(key string) bool {
	field := o.values.get(key)
	kind := field.kind()
	if kind != kindTrue && kind != kindFalse && kind != kindNull {
		o.fail(key, "", "is "+field.describe(), "send true or false, without quotes")
	}
	return kind == kindTrue
}

// subject reads a subject that the caller already has, such as an item of a list.
func (o object) subject(key string, field value) string {
	subject := o.check(key, field, checkSubject)
	if _, isTyped := PublicType(subject); isTyped {
		o.needs(setsFormat)
	}
	return subject
}

// subjects never returns nil, which in some fields means that the list was left out.
func (o object) subjects(key string, field value, remedy string) []string {
	items, length := o.list(key, field, remedy)
	subjects := make([]string, length)
	for i, item := range items.children() {
		subjects[i] = o.subject(key+"["+strconv.Itoa(i)+"]", item)
	}
	return subjects
}

func (o object) list(key string, items value, remedy string) (_ value, length int) {
	if items.kind() != kindList {
		o.fail(key, "", "is "+items.describe(), remedy)
		return nil, 0
	}
	return items, int(items[0].length)
}

// word reads one of a few words, in any letter case. It is no method, since it is generic.
func word[T ~string](o object, key string, words ...T) T {
	text := o.text(key, required)
	for _, word := range words {
		if strings.EqualFold(text, string(word)) {
			return word
		}
	}
	choices := make([]string, len(words))
	for i, word := range words {
		choices[i] = string(word)
	}
	o.fail(key, text, "is unknown", "use one of "+strings.Join(choices, ", "))
	return ""
}
