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

	"github.com/tuplesync/tuplesync/internal/core/paths"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
	"github.com/tuplesync/tuplesync/internal/edge/fga"
	"github.com/tuplesync/tuplesync/internal/query/explain"
	"github.com/tuplesync/tuplesync/internal/query/walk"
)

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
	// Conditional is set where the row rests on Conditions. With MissingParameters it may or may
	// not hold, and without them it holds in the question's context.
	Conditional       bool     `json:"conditional"`
	Conditions        []string `json:"conditions,omitempty"`
	MissingParameters []string `json:"missing_parameters,omitempty"`
	// Except has the subjects that an exclusion takes out of a wildcard.
	Except []string `json:"except,omitempty"`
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
	for batch := range batches(candidates, fga.BatchSize) {
		if err := l.take(batch); err != nil {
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
	missing := d.MissingParameters()
	// Where a parameter is missing, OpenFGA's no may only mean that it passed over the condition.
	mayHold := d.Verdict != paths.No && d.Circle == nil && (!d.Answered() || len(missing) > 0)
	everyone := d.Question
	everyone.User = paths.Wildcard(everyone.User)
	wildcard, covered := l.wildcards[everyone]
	if !d.Allowed && !mayHold {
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
		MissingParameters: missing,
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

func (r Row) saysNoMoreThan(wildcard Row) bool {
	return slices.Equal(r.Conditions, wildcard.Conditions) &&
		slices.Equal(r.MissingParameters, wildcard.MissingParameters)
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
	return words
}
