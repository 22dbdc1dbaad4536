package events

import (
	"net/url"
	"slices"
	"strings"
)

const attributePrefix = "ce-"

// headers has those of a message's headers that bear on its event.
type headers struct {
	contentTypes []string
	// stated has the values of the ce-* headers, by attribute.
	stated map[string][]string
}

// sortHeaders takes names in any letter case, which NATS leaves as they were sent.
func sortHeaders(header map[string][]string) (h headers) {
	for name, values := range header {
		prefix := name[:min(len(name), len(attributePrefix))]
		switch {
		case len(values) == 0:
		case strings.EqualFold(name, "content-type"):
			h.contentTypes = append(h.contentTypes, values[0])
		case strings.EqualFold(prefix, attributePrefix):
			if h.stated == nil {
				h.stated = map[string][]string{}
			}
			attribute := strings.ToLower(name[len(prefix):])
			h.stated[attribute] = append(h.stated[attribute], values...)
		}
	}
	return h
}

func (h headers) isStructured() bool {
	return h.stated == nil || slices.ContainsFunc(h.contentTypes, func(contentType string) bool {
		return strings.HasPrefix(strings.ToLower(contentType), "application/cloudevents")
	})
}

// namesEvent reports whether the headers have any attribute that an event requires.
func (h headers) namesEvent() bool {
	return h.stated["id"] != nil || h.stated["source"] != nil || h.stated["type"] != nil
}

func (h headers) hasQuotesOrRepeats() bool {
	for _, values := range h.stated {
		if len(values) > 1 || unquote(values[0]) != values[0] {
			return true
		}
	}
	return false
}

// attributes returns the ce-* headers as an object. pick reports false where it finds no one value.
func (h headers) attributes(pick func(values []string) (string, bool)) value {
	attributes := make(value, 1, 1+len(h.stated))
	attributes[0].kind = kindObject
	for name, values := range h.stated {
		// A list is refused wherever text is read. Otherwise chance would pick one of the values.
		attribute := node{kind: kindList, size: 1, key: []byte(name)}
		if text, ok := pick(values); ok {
			attribute.kind = kindText
			attribute.text = []byte(percentDecode(text))
		}
		attributes = append(attributes, attribute)
	}
	return attributes
}

func asSent(values []string) (string, bool) { return values[0], len(values) == 1 }

// unquoted takes a repeated header if its values agree.
func unquoted(values []string) (string, bool) {
	text := unquote(values[0])
	differs := func(other string) bool { return unquote(other) != text }
	return text, !slices.ContainsFunc(values, differs)
}

// unquote undoes a quoted string of RFC 7230, and leaves any other text as it is.
func unquote(text string) string {
	if !strings.HasPrefix(text, `"`) {
		return text
	}
	var inner strings.Builder
	for i := 1; i < len(text); i++ {
		isLast := i == len(text)-1
		switch {
		case text[i] == '"' && isLast:
			return inner.String()
		case text[i] == '"' || isLast:
			return text
		case text[i] == '\\':
			i++
		}
		inner.WriteByte(text[i])
	}
	return text
}

// percentDecode leaves text that is not validly encoded, since not every SDK encodes.
func percentDecode(text string) string {
	decoded, err := url.PathUnescape(text)
	if err != nil {
		return text
	}
	return decoded
}
