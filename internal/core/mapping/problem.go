package mapping

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/tuplesync/tuplesync/internal/base/usertext"
)

// These keep what a message holds from filling a header or a log.
const (
	maxQuotedBytes  = 120
	maxProblemBytes = 800
)

// Problem is one mistake in a mapping file.
type Problem struct {
	File string `json:"file"`
	Line int    `json:"line"`
	// Column is 0 where it is not known.
	Column int    `json:"column,omitzero"`
	Says   string `json:"says"`
}

func (p Problem) String() string {
	place := fmt.Sprintf("%s:%d", p.File, p.Line)
	if p.Column > 0 {
		place += ":" + strconv.Itoa(p.Column)
	}
	return usertext.Printable(place + ": " + p.Says)
}

// Problems is every mistake in a mapping file. Its text has a line for each.
type Problems []Problem

func (p Problems) Error() string {
	lines := make([]string, len(p))
	for i, problem := range p {
		lines[i] = problem.String()
	}
	return strings.Join(lines, "\n")
}

// inOrder also drops the repeats that aliases cause.
func (p Problems) inOrder() Problems {
	slices.SortFunc(p, func(a, b Problem) int {
		return cmp.Or(a.Line-b.Line, a.Column-b.Column, cmp.Compare(a.Says, b.Says))
	})
	return slices.Compact(p)
}

// Error says why a message can't be mapped. Its text is one printable line.
type Error struct {
	Input string
	// MessageID is the message's own, or "" if that could not be found.
	MessageID string
	// Entry counts the items of the input's map from 1. It is 0 for a fault in the body, the id
	// or the time.
	Entry int
	// Item counts the items of the entry's each from 1, and is 0 outside them.
	Item int
	// Line is in the mapping file, or is 0.
	Line int
	// Field is body, id, time, when, each, or a path such as data.grants.parent[0].
	Field   string
	Problem string
	// TooLarge is set for a body past events.MaxBytes.
	TooLarge bool
}

func (e *Error) Error() string {
	place := "input " + e.Input
	if e.Entry > 0 {
		place += ", entry " + strconv.Itoa(e.Entry)
	}
	if e.Item > 0 {
		place += ", item " + strconv.Itoa(e.Item)
	}
	if e.Field != "" {
		place += ", " + clip(e.Field, maxQuotedBytes)
	}
	if e.Line > 0 {
		place += " (mapping line " + strconv.Itoa(e.Line) + ")"
	}
	return usertext.Printable(place + ": " + clip(e.Problem, maxProblemBytes))
}

func quote(text string) string { return strconv.Quote(clip(text, maxQuotedBytes)) }

func clip(text string, limit int) string {
	if len(text) <= limit {
		return text
	}
	return strings.ToValidUTF8(text[:limit], "") + "..."
}
