package mapping

import (
	"errors"
	"slices"
	"strconv"
	"strings"

	"github.com/tuplesync/tuplesync/events"
)

// checkSample gives the parser an event with valid values wherever a message would decide, so that
// whatever it refuses is a mistake in the file. The parser stops at the first, so each is replaced
// in turn.
func (r *reader) checkSample(eventType string, data *template) {
	const enough = 20
	reported := map[*template]bool{}
	for len(reported) < enough {
		body := appendEnvelope(nil, eventType, sampleTime)
		_, err := events.Parse(append(appendSample(body, data, reported), '}'))
		invalid, isInvalid := errors.AsType[*events.InvalidError](err)
		if !isInvalid {
			return
		}
		at := data.find(invalid.Field)
		if reported[at] {
			return
		}
		reported[at] = true
		if at.form == formText || at.form == formWhole {
			invalid.Value = at.node.Value
		}
		r.fail(at.node, "%v", invalid)
	}
}

func appendSample(out []byte, t *template, reported map[*template]bool) []byte {
	switch {
	case reported[t]:
	case t.form == formLiteral:
		return append(out, t.literal...)
	case t.form == formText && t.shape.namesThings:
		// No value holds a colon, so this also refuses a subject that values could spell "public".
		var text strings.Builder
		for _, p := range t.pieces {
			text.WriteString(p.text)
			if p.value != nil {
				text.WriteString("x")
			}
		}
		return appendText(out, text.String())
	case t.form == formList:
		out = append(out, '[')
		for _, item := range t.children {
			out = appendSample(appendComma(out), item, reported)
		}
		return append(out, ']')
	case t.form == formObject:
		return appendSampleObject(out, t, reported)
	}
	return append(out, t.shape.sample...)
}

// appendSampleObject mends the unknown and the missing keys, which have been reported.
func appendSampleObject(out []byte, t *template, reported map[*template]bool) []byte {
	out = append(out, '{')
	var written []string
	for _, member := range t.children {
		key := member.key.node.Value
		if t.shape.keys != nil && t.shape.members[key] == nil {
			continue
		}
		if member.key.form != formLiteral {
			key = "key-from-a-message-" + strconv.Itoa(len(written))
		}
		if slices.Contains(written, key) {
			continue
		}
		written = append(written, key)
		out = append(appendText(appendComma(out), key), ':')
		out = appendSample(out, member, reported)
	}
	for _, key := range t.shape.keys {
		if !strings.HasSuffix(key, "?") && !slices.Contains(written, key) {
			out = append(appendText(appendComma(out), key), ':')
			out = append(out, t.shape.members[key].sample...)
		}
	}
	return append(out, '}')
}
