package explain

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/tuplesync/tuplesync/internal/core/paths"
	"github.com/tuplesync/tuplesync/internal/core/projection"
)

const indent = "  "

// text collects lines. They hold ids as they are, so print them with terminal.Console.
type text []string

func (t *text) line(format string, args ...any) { *t = append(*t, fmt.Sprintf(format, args...)) }

func (t *text) heading(format string, args ...any) {
	t.line("")
	t.line(format, args...)
}

func (t *text) shows(d Description) bool {
	namesIt := func(line string) bool { return strings.HasSuffix(line, d.Event()) }
	return slices.ContainsFunc(*t, namesIt)
}

// Lines is the explanation for a terminal.
func (e Explanation) Lines() []string {
	t := text{e.Tuple.String(), e.Answer}
	if !e.noTuple {
		t.heading("As a tuple: %s", strings.TrimPrefix(e.Summary, e.Answer+asATuple))
		t.reasons(indent, e.Facts)
	}
	if !e.isOnlyTheTuple() {
		e.writePaths(&t)
	}
	marks := slices.DeleteFunc(slices.Clone(e.Marks), t.shows)
	if len(marks) > 0 {
		t.heading("These removed any foreign tuples that there were:")
	}
	for _, mark := range marks {
		t.description(indent, string(projection.Against), mark)
	}
	if len(e.Ends) > 0 {
		t.heading("To end every path, publish:")
	}
	for _, event := range e.Ends {
		t.line(`%s{"type":%q,"data":%s}`, indent, event.Type, event.Data)
	}
	if len(e.DeleteByHand) > 0 {
		t.heading("No event can name these, so delete them in OpenFGA:")
	}
	for _, key := range e.DeleteByHand {
		t.line("%s%s", indent, key)
	}
	return t
}

// isOnlyTheTuple reports whether the paths would only repeat the Record.
func (e Explanation) isOnlyTheTuple() bool {
	all := slices.Concat(e.Paths, e.ConditionalPaths)
	for _, broken := range e.BrokenPaths {
		if len(broken.BlockedBy)+len(broken.Lacks) > 0 {
			return false
		}
		all = append(all, broken.Path)
	}
	return len(all) == 1 && len(all[0]) == 1 && all[0][0].Key == e.Tuple &&
		(all[0][0].State == "" || all[0][0].State == paths.Gone)
}

func (e Explanation) writePaths(t *text) {
	for i, path := range e.Paths {
		t.heading("Path %d", i+1)
		t.path(indent, path)
	}
	for i, path := range e.ConditionalPaths {
		t.heading("Possible path %d", i+1)
		t.path(indent, path)
	}
	for i, broken := range e.BrokenPaths {
		t.heading("Broken path %d", i+1)
		t.path(indent, broken.Path)
		for _, block := range broken.BlockedBy {
			t.line("%sBlocked: %s on %s subtracts %s",
				indent, block.Relation, block.Object, block.Text)
			t.path(indent+indent, block.Path)
		}
		for _, part := range broken.Lacks {
			t.line("%sLacking: %s on %s also needs %s",
				indent, part.Relation, part.Object, part.Text)
		}
	}
	if e.MorePaths {
		t.heading("There are more paths.")
	}
}

func (t *text) path(margin string, path Path) {
	if len(path) == 0 {
		t.line("%s%s", margin, path)
	}
	for _, step := range path {
		t.line("%s%s%s", margin, step, step.remarks())
		t.reasons(margin+indent, step.Facts)
	}
}

func (t *text) reasons(margin string, reasons []Reason) {
	for _, reason := range reasons {
		t.description(margin, string(reason.Standing), reason.Description)
		if reason.By != nil {
			t.description(margin, "  since", *reason.By)
		}
	}
}

func (t *text) description(margin, label string, d Description) {
	says := d.SaysUntil()
	if d.Origin != "" {
		says += " (origin " + d.Origin + ")"
	}
	t.line("%s%-10s %s", margin, label, says)
	if d.EventID != "" {
		t.line("%s%-10s %s", margin, "", d.Event())
	}
}

// SaysUntil is Says with the expiry, if there is one.
func (d Description) SaysUntil() string {
	if d.ExpiresAt.IsZero() {
		return d.Says
	}
	return d.Says + " until " + d.ExpiresAt.Format(time.RFC3339Nano)
}

// Event names the event behind a fact.
func (d Description) Event() string {
	at := d.Time.Format(time.RFC3339Nano)
	return fmt.Sprintf("event %s from %s at %s", d.EventID, d.Source, at)
}

// String is the path in one line.
func (p Path) String() string {
	if len(p) == 0 {
		return "the model gives it, with no tuple"
	}
	steps := make([]string, len(p))
	for i, step := range p {
		steps[i] = step.String()
	}
	return strings.Join(steps, " > ")
}

func (s Step) String() string {
	if s.Condition == nil {
		return s.Key.String()
	}
	return s.Key.String() + " with " + s.Condition.Name
}

func (s Step) remarks() string {
	var remarks []string
	switch s.State {
	case paths.Gone:
		remarks = append(remarks, "not stored")
	case paths.Unmet:
		remarks = append(remarks, "its condition is false")
	case paths.Forbidden:
		remarks = append(remarks, "ignored, since the model does not allow it")
	case paths.Undecided:
		remarks = append(remarks, "its condition is undecided")
	default:
	}
	if len(s.MissingParameters) > 0 {
		remarks = append(remarks, "it needs "+strings.Join(s.MissingParameters, " and "))
	}
	if s.LiftsBlock {
		remarks = append(remarks, "lifts a block")
	}
	if s.Drift != "" {
		remarks = append(remarks, string(s.Drift))
	}
	if len(remarks) == 0 {
		return ""
	}
	return "  (" + strings.Join(remarks, "; ") + ")"
}
