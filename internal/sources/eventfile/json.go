package eventfile

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/go-json-experiment/json/jsontext"
)

// splitJSON takes any run of objects and arrays of objects, and stops at the first broken one.
func splitJSON(text []byte) []item {
	var items []item
	decoder := jsontext.NewDecoder(bytes.NewBuffer(text), jsontext.AllowDuplicateNames(true))
	// line is that of the offset counted, so that no part of the text is counted twice.
	line, counted := 1, 0
	for {
		kind := decoder.PeekKind()
		rest := bytes.TrimLeft(text[decoder.InputOffset():], " \t\n,")
		start := len(text) - len(rest)
		line += countLines(text[counted:start])
		counted = start

		body, err := readNext(decoder, kind)
		switch {
		case errors.Is(err, io.EOF):
			return items
		case err != nil:
			return append(items, item{line: line, err: brokenJSON(text, err)})
		case body != nil:
			items = append(items, item{line: line, body: body})
		}
	}
}

// readNext returns the next event, or nil after a bracket of an array that holds events.
func readNext(decoder *jsontext.Decoder, kind jsontext.Kind) ([]byte, error) {
	opensList := kind == '[' && decoder.StackDepth() == 0
	if opensList || kind == ']' {
		_, err := decoder.ReadToken()
		return nil, err
	}
	value, err := decoder.ReadValue()
	return slices.Clone(value), err
}

// brokenJSON puts an error of syntax in plain words, with its line.
func brokenJSON(text []byte, err error) error {
	syntax, isSyntax := errors.AsType[*jsontext.SyntacticError](err)
	if !isSyntax {
		return err
	}
	offset := min(int(syntax.ByteOffset), len(text))
	return fmt.Errorf("the event that starts here is not valid JSON (%w, on line %d): "+
		"check its quotes, commas and brackets", syntax.Err, countLines(text[:offset])+1)
}

func countLines(text []byte) int { return bytes.Count(text, []byte("\n")) }
