package access

import (
	"bufio"
	"io"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/tuplesync/tuplesync/internal/base/usertext"
	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/query/explain"
)

const (
	csvHeader = "subject,relation,object,path,condition,except,events\r\n"
	// byteOrderMark keeps Excel from reading UTF-8 as another encoding. Other programs trip over
	// it, so a file that is all ASCII goes without.
	byteOrderMark = "\uFEFF"
)

// WriteCSV writes the rows for a spreadsheet.
func (r Report) WriteCSV(to io.Writer) error {
	lines := make([]string, len(r.Access))
	for i, row := range r.Access {
		cells := []string{
			row.Subject, row.Relation, row.Object, row.Path.String(),
			row.ConditionInWords(), row.ExceptInWords(), eventsOf(row.Path),
		}
		for j, text := range cells {
			cells[j] = cell(text)
		}
		lines[i] = strings.Join(cells, ",") + "\r\n"
	}
	// The writer keeps its first error for Flush.
	out := bufio.NewWriter(to)
	beyondASCII := func(line string) bool { return utf8.RuneCountInString(line) < len(line) }
	if slices.ContainsFunc(lines, beyondASCII) {
		_, _ = out.WriteString(byteOrderMark)
	}
	_, _ = out.WriteString(csvHeader)
	for _, line := range lines {
		_, _ = out.WriteString(line)
	}
	return out.Flush()
}

// cell keeps text from being a formula, a number or a date, none of which begins with a letter.
// It always quotes, which encoding/csv cannot, since spreadsheets also split at semicolons.
func cell(text string) string {
	if text == "" {
		return ""
	}
	text = usertext.Printable(text)
	if first, _ := utf8.DecodeRuneInString(text); !unicode.IsLetter(first) {
		text = "'" + text
	}
	return `"` + strings.ReplaceAll(text, `"`, `""`) + `"`
}

// eventsOf names an event behind each tuple, in the path's order.
func eventsOf(path explain.Path) string {
	names := make([]string, len(path))
	backs := func(r explain.Reason) bool { return r.Standing == projection.Backs }
	for i, step := range path {
		names[i] = string(step.Drift)
		if at := slices.IndexFunc(step.Facts, backs); at >= 0 {
			names[i] = step.Facts[at].Event()
		}
	}
	return strings.Join(names, " > ")
}

func joined(names []string) string { return strings.Join(names, " and ") }
