package events

import (
	"fmt"
	"slices"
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
	path    string
	values  map[string]any
	failure *error
}

func (o object) fail(key, value, problem, remedy string) {
	if *o.failure == nil {
		*o.failure = &InvalidError{
			Field:   o.path + key,
			Value:   value,
			Problem: problem,
			Remedy:  remedy,
		}
	}
}

// child reads the object under a key, which may have only the known keys.
func (o object) child(key string, known ...string) object {
	return o.nested(key, o.values[key], known...)
}

// nested is child for a value that the caller already has, such as an item of a list.
func (o object) nested(key string, value any, known ...string) object {
	values, ok := value.(map[string]any)
	if !ok {
		o.fail(key, "", "is "+describe(value), "send an object with "+strings.Join(known, ", "))
	}
	var unknown []string
	for name := range values {
		if !slices.Contains(known, name) {
			unknown = append(unknown, name)
		}
	}
	if len(unknown) > 0 {
		// The least is named, so that the reason does not depend on the order of a map.
		problem := "has the unknown key " + quote(slices.Min(unknown))
		o.fail(key, "", problem, "the keys are "+strings.Join(known, ", "))
	}
	return object{path: o.path + key + ".", values: values, failure: o.failure}
}

func (o object) text(key string, isRequired bool) string {
	if o.values[key] == nil && !isRequired {
		return ""
	}
	return o.checked(key, anyText)
}

// checked reads required text that must pass a rule.
func (o object) checked(key string, rule rule) string { return o.check(key, o.values[key], rule) }

// check is checked for a value that the caller already has, such as an item of a list.
func (o object) check(key string, value any, rule rule) string {
	text, ok := value.(string)
	switch {
	case value == nil:
		o.fail(key, "", "is missing", "add it")
	case !ok:
		o.fail(key, "", "is "+describe(value), "send it once, as text in quotes")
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
	flag, ok := o.values[key].(bool)
	if !ok && o.values[key] != nil {
		o.fail(key, "", "is "+describe(o.values[key]), "send true or false, without quotes")
	}
	return flag
}

func (o object) list(key, remedy string) []any {
	items, ok := o.values[key].([]any)
	if !ok {
		o.fail(key, "", "is "+describe(o.values[key]), remedy)
	}
	return items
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

// describe names a decoded JSON value, to follow "is" in a problem.
func describe(value any) string {
	switch value := value.(type) {
	case nil:
		return "missing or null"
	case string:
		return "the text " + quote(value)
	case []any:
		return "a list"
	case map[string]any:
		return "an object"
	case float64:
		return fmt.Sprintf("the number %v", value)
	default:
		return fmt.Sprint(value)
	}
}
