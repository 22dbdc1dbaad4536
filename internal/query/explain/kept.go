package explain

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/tuplesync/tuplesync/internal/base/retry"
	"github.com/tuplesync/tuplesync/internal/core/paths"
	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/core/rules"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
	"github.com/tuplesync/tuplesync/internal/edge/fga"
	"github.com/tuplesync/tuplesync/internal/query/walk"
)

// The bounds on the search for who keeps access. It is an extra, and must not hold up a dry run.
const (
	// MaxKept is the most rows that Impact.Kept has.
	MaxKept      = 100
	keptTime     = 5 * time.Second
	keptInFlight = 3
)

var (
	keptLimits  = walk.Limits{Calls: 2000, Tuples: 20_000}
	errMoreKept = fmt.Errorf("only the first %d are shown", MaxKept)
)

// Kept is access that events take by one path, and leave by another.
type Kept struct {
	Subject   string   `json:"subject"`
	Relations []string `json:"relations"`
	Object    string   `json:"object"`
	// Path gives all the Relations once the events are applied.
	Path Path `json:"path"`
	// Conditions names those that the access then rests on.
	Conditions []string `json:"conditions,omitempty"`
}

// findKept never fails. Where it stops early, it says why.
func (r *rehearsal) findKept(ctx context.Context) (kept []Kept, incomplete string) {
	limit := cmp.Or(r.KeptTime, keptTime)
	late := fmt.Errorf("the search stopped after %s", limit)
	ctx, cancel := context.WithTimeoutCause(ctx, limit, late)
	defer cancel()
	var taken stakes
	r.after(func(v projection.View) { taken = stakesOf(v, r.Store.Model(), r.facts, r.changes) })
	if len(taken.places)+len(taken.suspended) == 0 {
		return nil, ""
	}
	session, err := walk.Begin(ctx, walk.Settings{
		Store:  r.Store,
		Retry:  retry.Once,
		Limits: keptLimits,
		Slots:  make(chan struct{}, keptInFlight),
	})
	if err != nil {
		return nil, whyIncomplete(ctx, err)
	}
	list := &keptList{session: session, notes: NewNotes(rehearsed{r}), asked: map[tuple.Key]bool{}}
	err = newKeptSearch(ctx, session, r.changes, list.take).run(taken)
	err = cmp.Or(err, list.notes.Fill(ctx))
	return list.inOrder(), whyIncomplete(ctx, err)
}

// rehearsed is the Records of the ledger with the events in it. It looks up only tuples.
type rehearsed struct{ *rehearsal }

func (r rehearsed) Rules() *rules.Rules { return Loaded{Ledger: r.Ledger}.Rules() }

func (r rehearsed) Look(_ context.Context, lookups []Lookup) ([]Entry, error) {
	entries := make([]Entry, len(lookups))
	r.after(func(v projection.View) {
		for i, lookup := range lookups {
			entries[i].Record = record(v, lookup.Tuple, lookup.Stored)
		}
	})
	return entries, nil
}

func whyIncomplete(ctx context.Context, err error) string {
	switch {
	case err == nil:
		return ""
	case errors.Is(err, errMoreKept):
		return err.Error()
	case errors.Is(err, walk.ErrTooLarge):
		return "the events reach too many tuples to look at them all"
	case ctx.Err() != nil:
		return context.Cause(ctx).Error()
	}
	return "the search failed: " + err.Error()
}

// keptList makes rows of what a walk finds in the changed store.
type keptList struct {
	session *walk.Session
	notes   *Notes
	asked   map[tuple.Key]bool
	rows    []Kept
}

// candidate is a finding with its best path.
type candidate struct {
	paths.Finding
	path paths.Path
}

// take adds those of some findings that hold, and that OpenFGA also allows at present.
func (l *keptList) take(findings []paths.Finding) error {
	var waiting []candidate
	for _, f := range findings {
		if f.Verdict != paths.No && !l.asked[f.Question] {
			l.asked[f.Question] = true
			path, _ := f.Best()
			waiting = append(waiting, candidate{f, path})
		}
	}
	// Short paths go first, so that what only follows from them needs no Check.
	slices.SortStableFunc(waiting, func(a, b candidate) int {
		return cmp.Compare(len(a.path), len(b.path))
	})
	for batch := range slices.Chunk(waiting, fga.BatchSize) {
		if err := l.confirm(slices.DeleteFunc(batch, l.follows)); err != nil {
			return err
		}
	}
	return nil
}

func (l *keptList) confirm(batch []candidate) error {
	findings := make([]paths.Finding, len(batch))
	for i, c := range batch {
		findings[i] = c.Finding
	}
	decided, err := l.session.Confirm(findings)
	if err != nil {
		return err
	}
	for i, c := range batch {
		mayHoldNow := decided[i].Allowed || decided[i].MayHold()
		if !mayHoldNow || l.follows(c) {
			continue
		}
		if err := l.add(c); err != nil {
			return err
		}
	}
	return nil
}

// follows reports whether a candidate's path only goes on from that of a row, as from a folder to
// each of its documents.
func (l *keptList) follows(c candidate) bool {
	return slices.ContainsFunc(l.rows, func(row Kept) bool {
		return len(row.Path) < len(c.path) && row.Object != c.Question.Object && row.begins(c)
	})
}

// begins reports whether a candidate is of the row's subject, and its path begins with the row's.
func (k Kept) begins(c candidate) bool {
	sameTuple := func(a *Step, b paths.Step) bool { return a.Key == b.Key }
	return k.Subject == c.Question.User && len(k.Path) <= len(c.path) &&
		slices.EqualFunc(k.Path, c.path[:len(k.Path)], sameTuple)
}

func (l *keptList) add(c candidate) error {
	conditions := c.Conditions()
	at := slices.IndexFunc(l.rows, func(row Kept) bool {
		return row.Object == c.Question.Object && len(row.Path) == len(c.path) && row.begins(c) &&
			slices.Equal(row.Conditions, conditions)
	})
	switch {
	case at >= 0:
		l.rows[at].Relations = append(l.rows[at].Relations, c.Question.Relation)
		slices.Sort(l.rows[at].Relations)
	case len(l.rows) == MaxKept:
		return errMoreKept
	default:
		l.rows = append(l.rows, Kept{
			Subject:    c.Question.User,
			Relations:  []string{c.Question.Relation},
			Object:     c.Question.Object,
			Path:       l.notes.Path(c.path),
			Conditions: conditions,
		})
	}
	return nil
}

func (l *keptList) inOrder() []Kept {
	slices.SortFunc(l.rows, func(a, b Kept) int {
		return cmp.Or(
			cmp.Compare(a.Subject, b.Subject),
			cmp.Compare(a.Object, b.Object),
			slices.Compare(a.Relations, b.Relations),
		)
	})
	return l.rows
}
