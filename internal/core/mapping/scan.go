package mapping

import "strings"

// span is a run of a string: plain text, or the inside of a ${...}.
type span struct {
	text         string
	isExpression bool
	// offset is where an expression starts in the string.
	offset int
}

// scan splits a string at each ${...}. It reads $${ as the text ${. If a ${ is never closed,
// unclosed is its offset, and otherwise -1.
func scan(text string) (spans []span, unclosed int) {
	var plain strings.Builder
	flush := func() {
		if plain.Len() > 0 {
			spans = append(spans, span{text: plain.String()})
			plain.Reset()
		}
	}
	for i := 0; i < len(text); {
		switch {
		case strings.HasPrefix(text[i:], "$${"):
			plain.WriteString("${")
			i += len("$${")
		case strings.HasPrefix(text[i:], "${"):
			start := i + len("${")
			end := closingBrace(text, start)
			if end < 0 {
				return nil, i
			}
			flush()
			spans = append(spans, span{text: text[start:end], isExpression: true, offset: start})
			i = end + 1
		default:
			plain.WriteByte(text[i])
			i++
		}
	}
	flush()
	return spans, -1
}

// closingBrace passes over CEL's own braces, strings and comments. It returns -1 if there is none.
func closingBrace(text string, start int) int {
	depth := 0
	for i := start; i < len(text); i++ {
		switch char := text[i]; {
		case char == '}' && depth == 0:
			return i
		case char == '}':
			depth--
		case char == '{':
			depth++
		case char == '"' || char == '\'':
			i = lastOfString(text, i)
		case strings.HasPrefix(text[i:], "//"):
			comment, _, _ := strings.Cut(text[i:], "\n")
			i += len(comment)
		}
	}
	return -1
}

// lastOfString returns the offset of the last quote of the CEL string that opens at start.
func lastOfString(text string, start int) int {
	closing := text[start : start+1]
	if triple := strings.Repeat(closing, 3); strings.HasPrefix(text[start:], triple) {
		closing = triple
	}
	isRaw := text[start-1] == 'r' || text[start-1] == 'R'
	for i := start + len(closing); i < len(text); i++ {
		switch {
		case strings.HasPrefix(text[i:], closing):
			return i + len(closing) - 1
		case text[i] == '\\' && !isRaw:
			i++
		}
	}
	return len(text)
}
