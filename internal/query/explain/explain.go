// Package explain says why a subject has a relation or lacks it, and what events would do. It
// changes nothing.
package explain

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/tuplesync/tuplesync/internal/core/model"
	"github.com/tuplesync/tuplesync/internal/core/paths"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
	"github.com/tuplesync/tuplesync/internal/edge/fga"
	"github.com/tuplesync/tuplesync/internal/query/walk"
)

// MaxPaths is the most paths that an explanation has, of each kind.
const MaxPaths = 10

// asATuple joins the two parts of a Summary, where the second alone would read as a no.
const asATuple = " As a tuple: "

// Explanation answers a question, which is its Tuple.
type Explanation struct {
	// Record is about the question as a stored tuple.
	Record
	// Allowed is OpenFGA's answer. It is nil where OpenFGA has none.
	Allowed *bool `json:"allowed"`
	// Answer is that in words, with the reason where there is none.
	Answer string `json:"answer"`
	// Conditions names those that the answer rests on.
	Conditions        []string `json:"conditions,omitempty"`
	MissingParameters []string `json:"missing_parameters,omitempty"`

	// Paths is for a yes. ConditionalPaths has those that may give the relation, once there is an
	// answer, and BrokenPaths those that do not.
	Paths            []Path       `json:"paths"`
	ConditionalPaths []Path       `json:"conditional_paths,omitempty"`
	BrokenPaths      []BrokenPath `json:"broken_paths,omitempty"`
	// MorePaths is set where some are left out.
	MorePaths bool `json:"more_paths"`
	// Marks has, for a no, the deletion or suspension of the subject or the object. Those also
	// remove foreign tuples, of which the ledger knows nothing.
	Marks []Description `json:"marks,omitempty"`

	// Ends has the events that would end every path, shown or not.
	Ends []Event `json:"ends"`
	// DeleteByHand has the tuples that must go too, and that no event can name.
	DeleteByHand []tuple.Key `json:"delete_by_hand,omitempty"`

	// noTuple is set where Record has nothing to add to the answer.
	noTuple bool
}

// Ask explains a question. It may use the words of a grant, such as an alias or a bare team.
func Ask(
	ctx context.Context, settings walk.Settings, records Records, question tuple.Key,
) (Explanation, error) {
	session, err := walk.Begin(ctx, settings)
	if err != nil {
		return Explanation{}, err
	}
	a := asking{ctx: ctx, session: session, records: records}
	question = resolve(records.Rules(), session.Model, question)
	unanswerable := checkAnswerable(session.Model, question)
	e, err := a.aboutTuple(question)
	switch {
	case unanswerable != nil && fga.CauseOf(err) == fga.CauseRefused:
		return Explanation{}, unanswerable
	case err != nil:
		return Explanation{}, err
	case unanswerable != nil:
		e.Answer = "No answer: " + unanswerable.Error() + "."
		//nolint:nilerr // A tuple that the model does not know may still be stored, and has facts.
		return e, nil
	}
	if err := a.aboutAccess(&e); err != nil {
		return Explanation{}, err
	}
	takesTuples := len(session.Model.FormsTaken(tuple.Type(question.Object), question.Relation)) > 0
	e.noTuple = !e.Stored && len(e.Facts) == 0 && (e.isAllowed() || !takesTuples)
	switch {
	case e.noTuple:
		e.Summary = e.Answer
	case e.isAllowed() && !e.Stored:
		e.Summary = e.Answer + asATuple + e.Summary
	}
	return e, nil
}

func (e Explanation) isAllowed() bool { return e.Allowed != nil && *e.Allowed }

func checkAnswerable(live *model.Model, question tuple.Key) error {
	return cmp.Or(
		walk.CheckObject(live, question.Object),
		walk.CheckRelation(live, tuple.Type(question.Object), question.Relation),
		walk.CheckSubject(live, question.User),
	)
}

// asking is one explanation's work.
type asking struct {
	ctx     context.Context
	session *walk.Session
	records Records
}

func (a asking) aboutTuple(key tuple.Key) (Explanation, error) {
	stored, err := a.session.Get(key)
	if err != nil {
		return Explanation{}, err
	}
	entries, err := a.records.Look(a.ctx, []Lookup{{Tuple: key, Stored: stored}})
	if err != nil {
		return Explanation{}, err
	}
	e := Explanation{Record: entries[0].Record}
	forbidden := a.session.Model.Forbids(key, tuple.NewCondition(e.Condition))
	if forbidden != nil && !e.Stored {
		e.Summary += " It cannot be written, since " + forbidden.Error() + "."
	}
	return e, nil
}

func (a asking) aboutAccess(e *Explanation) error {
	past := pastSource{asking: a, subject: e.Tuple.User}
	d, err := a.session.Decide(e.Tuple, past)
	if err != nil {
		return err
	}
	if d.Answered() {
		e.Allowed = &d.Allowed
	}
	e.Conditions, e.MissingParameters = d.Conditions(), d.MissingParameters()
	notes := NewNotes(a.records)
	if d.Verdict == paths.No || d.Circle != nil {
		e.showBroken(d, notes)
		e.Marks, err = a.marks(e.Tuple)
	} else {
		e.showPaths(d, notes)
		err = a.findEnds(e, d.Finding)
	}
	e.Answer = e.inWords(d)
	return errors.Join(err, notes.Fill(a.ctx))
}

func (e *Explanation) showPaths(d walk.Decided, notes *Notes) {
	var found []paths.Path
	found, e.MorePaths = d.Paths(MaxPaths)
	for _, path := range found {
		if d.Allowed {
			e.Paths = append(e.Paths, notes.Path(path))
		} else {
			e.ConditionalPaths = append(e.ConditionalPaths, notes.Path(path))
		}
	}
}

func (e *Explanation) showBroken(d walk.Decided, notes *Notes) {
	var found []paths.Broken
	if d.Circle == nil {
		found, e.MorePaths = d.Broken(MaxPaths)
	} else {
		path, _ := d.Best()
		found = []paths.Broken{{Path: path, Blocks: []paths.Block{*d.Circle}}}
	}
	for _, broken := range found {
		e.BrokenPaths = append(e.BrokenPaths, notes.broken(broken))
	}
}

func (a asking) marks(question tuple.Key) ([]Description, error) {
	entries, err := a.records.Look(a.ctx, []Lookup{{Wants: wantsMarks, Tuple: question}})
	if err != nil {
		return nil, err
	}
	return entries[0].Marks, nil
}

func (e Explanation) inWords(d walk.Decided) string {
	sentences := []string{e.verdictInWords(d)}
	missing := strings.Join(e.MissingParameters, " and ")
	failed := strings.Join(d.Failed(), " and ")
	switch {
	case !d.Answered() && d.Verdict == paths.No:
		sentences = append(sentences, "No stored path would give it.")
	case d.Answered() && missing != "":
		sentences = append(sentences,
			"It passed over a condition that needs "+missing+", which may change the answer.")
	case d.Answered() && failed != "":
		sentences = append(sentences, "It passed over the condition "+failed+
			", which cannot be evaluated with these values, and may change the answer.")
	case d.Answered() && len(e.Conditions) > 0:
		sentences = append(sentences,
			"That rests on the condition "+strings.Join(e.Conditions, " and ")+".")
	}
	return strings.Join(sentences, " ")
}

func (e Explanation) verdictInWords(d walk.Decided) string {
	switch {
	case d.TooDeep:
		return "No answer: OpenFGA gives up at its limit on usersets and parents in a row. " +
			"Nest less deeply, or raise OPENFGA_RESOLVE_NODE_LIMIT on its server."
	case d.Condition != nil && len(e.MissingParameters) > 0:
		return fmt.Sprintf("No answer: a condition needs %s. Give a context, such as {%q: ...}.",
			strings.Join(e.MissingParameters, " and "), e.MissingParameters[0])
	case d.Condition != nil:
		return "No answer: " + d.Condition.Error() + "."
	case d.Circle != nil:
		return "No: OpenFGA denies it, since what the model subtracts has a cycle of tuples."
	case !d.Allowed && len(e.BrokenPaths)+len(e.ConditionalPaths) == 0:
		return "No: OpenFGA denies it, and neither the store nor the ledger has a path."
	case !d.Allowed:
		return "No: OpenFGA denies it."
	case e.MorePaths:
		return fmt.Sprintf("Yes: OpenFGA allows it, by more paths than the %d shown.", len(e.Paths))
	case len(e.Paths) == 1:
		return "Yes: OpenFGA allows it, by 1 path."
	}
	return fmt.Sprintf("Yes: OpenFGA allows it, by %d paths.", len(e.Paths))
}
