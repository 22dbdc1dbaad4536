// Package access lists all that a subject reaches, or everyone who reaches an object. A list is
// whole, or there is none. It changes nothing.
package access

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"iter"
	"slices"
	"strings"

	"github.com/tuplesync/tuplesync/internal/core/paths"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
	"github.com/tuplesync/tuplesync/internal/query/explain"
	"github.com/tuplesync/tuplesync/internal/query/walk"
)

// confirmedTogether bounds the findings in memory.
const confirmedTogether = 400

// ErrTooDeep says that a row cannot be confirmed, however often it is tried.
var ErrTooDeep = errors.New("OpenFGA gives up")

// Report is the whole answer to a Question.
type Report struct {
	// Access is in order of subject, object and relation.
	Access []Row `json:"access"`
}

// Row is one relation that a subject has to an object.
type Row struct {
	Subject  string `json:"subject"`
	Relation string `json:"relation"`
	Object   string `json:"object"`
	// Path is one of the shortest.
	Path explain.Path `json:"path"`
	// Conditional is set where the row rests on Conditions. With MissingParameters or
	// FailedConditions it may or may not hold, and otherwise it holds in the question's context.
	Conditional       bool     `json:"conditional"`
	Conditions        []string `json:"conditions,omitempty"`
	MissingParameters []string `json:"missing_parameters,omitempty"`
	FailedConditions  []string `json:"failed_conditions,omitempty"`
	// Except has the subjects that an exclusion takes out of a wildcard.
	Except []string `json:"except,omitempty"`
	// PerhapsExcept has those whom it takes out under an undecided condition. In a resource's list
	// they have rows of their own instead.
	PerhapsExcept []string `json:"perhaps_except,omitempty"`
}

// List answers a question. It rests on reads to the last page and on a Check of each candidate,
// since OpenFGA's own listings stop early without saying so.
func List(
	ctx context.Context, settings walk.Settings, records explain.Records, q Question,
) (Report, error) {
	session, err := walk.Begin(ctx, settings)
	if err != nil {
		return Report{}, err
	}
	candidates, err := q.candidates(session.Walk(), records.Rules())
	if err != nil {
		return Report{}, err
	}
	l := listing{
		session:   session,
		notes:     explain.NewNotes(records),
		wildcards: map[tuple.Key]cover{},
	}
	for batch := range batches(candidates, confirmedTogether) {
		if err := l.take(batch); err != nil {
			return Report{}, err
		}
	}
	if q.Resource == "" {
		if err := l.findExceptions(); err != nil {
			return Report{}, err
		}
	}
	if err := l.notes.Fill(ctx); err != nil {
		return Report{}, err
	}
	slices.SortFunc(l.rows, func(a, b Row) int {
		return cmp.Or(
			cmp.Compare(a.Subject, b.Subject),
			cmp.Compare(a.Object, b.Object),
			cmp.Compare(a.Relation, b.Relation),
		)
	})
	return Report{Access: l.rows}, nil
}

func batches(findings iter.Seq[paths.Finding], size int) iter.Seq[[]paths.Finding] {
	return func(yield func([]paths.Finding) bool) {
		var batch []paths.Finding
		for f := range findings {
			batch = append(batch, f)
			if len(batch) < size {
				continue
			}
			if !yield(batch) {
				return
			}
			batch = nil
		}
		yield(batch)
	}
}

// listing collects rows.
type listing struct {
	session *walk.Session
	notes   *explain.Notes
	rows    []Row
	// wildcards has those that have a row, by their question.
	wildcards map[tuple.Key]cover
}

// cover is a wildcard's row.
type cover struct {
	row     int
	verdict paths.Verdict
}

func (l *listing) take(candidates []paths.Finding) error {
	decided, err := l.session.Confirm(candidates)
	if err != nil {
		return err
	}
	for _, d := range decided {
		if d.TooDeep && d.Verdict != paths.No {
			return fmt.Errorf("%w on %s, at its limit on usersets and parents in a row: "+
				"nest less deeply, or raise OPENFGA_RESOLVE_NODE_LIMIT on its server",
				ErrTooDeep, d.Question)
		}
		l.add(d)
	}
	return nil
}

func (l *listing) add(d walk.Decided) {
	everyone := d.Question
	everyone.User = paths.Wildcard(everyone.User)
	wildcard, covered := l.wildcards[everyone]
	if !d.Allowed && !d.MayHold() {
		if covered {
			l.rows[wildcard.row].Except = append(l.rows[wildcard.row].Except, d.Question.User)
		}
		return
	}
	path, own := d.Best()
	row := Row{
		Subject:           d.Question.User,
		Relation:          d.Question.Relation,
		Object:            d.Question.Object,
		Conditions:        d.Conditions(),
		MissingParameters: d.MissingParameters(),
		FailedConditions:  d.Failed(),
	}
	row.Conditional = len(row.Conditions) > 0 || !d.Answered()
	onlyAsAnyone := covered && !own && d.Verdict == wildcard.verdict
	if onlyAsAnyone && row.saysNoMoreThan(l.rows[wildcard.row]) {
		return
	}
	if tuple.IsWildcard(row.Subject) {
		l.wildcards[d.Question] = cover{row: len(l.rows), verdict: d.Verdict}
	}
	row.Path = l.notes.Path(path)
	l.rows = append(l.rows, row)
}

// findExceptions is for a wildcard's own list, whose walk meets no other subject.
func (l *listing) findExceptions() error {
	w := l.session.Walk()
	w.Source = paths.Remembered(w.Source)
	excluding := paths.Excluding(w.Model)
	for question, wildcard := range l.wildcards {
		target := paths.Target{Type: tuple.Type(question.Object), Relation: question.Relation}
		if !excluding[target] {
			continue
		}
		exceptions, err := w.Exceptions(question)
		if err != nil {
			return err
		}
		decided, err := l.session.Confirm(exceptions)
		if err != nil {
			return err
		}
		row := &l.rows[wildcard.row]
		for _, d := range decided {
			if d.MayHold() {
				row.PerhapsExcept = append(row.PerhapsExcept, d.Question.User)
			} else if !d.Allowed {
				row.Except = append(row.Except, d.Question.User)
			}
		}
	}
	return nil
}

func (r Row) saysNoMoreThan(wildcard Row) bool {
	return slices.Equal(r.Conditions, wildcard.Conditions) &&
		slices.Equal(r.MissingParameters, wildcard.MissingParameters) &&
		slices.Equal(r.FailedConditions, wildcard.FailedConditions)
}

// ConditionInWords is "" for a row that rests on none.
func (r Row) ConditionInWords() string {
	if !r.Conditional {
		return ""
	}
	words := "rests on a condition"
	if len(r.Conditions) > 0 {
		words = "rests on the condition " + joined(r.Conditions)
	}
	if len(r.MissingParameters) > 0 {
		return fmt.Sprintf("%s, undecided without %s", words, joined(r.MissingParameters))
	}
	if len(r.FailedConditions) > 0 {
		return fmt.Sprintf("%s, undecided since %s cannot be evaluated with these values",
			words, joined(r.FailedConditions))
	}
	return words
}

// ExceptInWords is "" for a row with no exceptions.
func (r Row) ExceptInWords() string {
	words := strings.Join(r.Except, " ")
	switch {
	case len(r.PerhapsExcept) == 0:
		return words
	case words != "":
		words += ", and "
	}
	return words + "perhaps " + strings.Join(r.PerhapsExcept, " ")
}
