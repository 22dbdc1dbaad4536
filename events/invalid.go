package events

import (
	"strconv"
	"strings"
)

const maxQuotedBytes = 120

// InvalidError says why an event is rejected. Its text is one line without
// control characters, whatever the event held, so it is safe in a header or a terminal.
type InvalidError struct {
	// Field is a path such as data.members[2].role.
	Field string
	// Value is the offending value, or "" where there is none to show.
	Value   string
	Problem string
	Remedy  string
}

func (e *InvalidError) Error() string {
	text := e.Field
	if e.Value != "" {
		text += " " + quote(e.Value)
	}
	text += " " + e.Problem + ": " + e.Remedy
	return strings.Map(func(r rune) rune {
		if strconv.IsPrint(r) {
			return r
		}
		return '?'
	}, text)
}

func quote(value string) string {
	if len(value) > maxQuotedBytes {
		return strconv.Quote(clip(value)) + "..."
	}
	return strconv.Quote(value)
}

func clip(text string) string {
	return strings.ToValidUTF8(text[:min(len(text), maxQuotedBytes)], "")
}
