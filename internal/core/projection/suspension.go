package projection

import (
	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
)

// Suspended reports whether a deleted datasource, an archived team or a suspended subject keeps a
// tuple out, whatever backs it.
func (v View) Suspended(key tuple.Key) bool {
	_, suspended := v.suspendedBy(key, v.current())
	return suspended
}

// TeamArchived reports whether a team is archived.
func (v View) TeamArchived(team string) bool {
	_, archived := v.barOn(team, fact.Archived, fact.Activated)
	return archived
}

// SubjectSuspended reports whether a subject is suspended.
func (v View) SubjectSuspended(subject string) bool {
	_, suspended := v.barOn(subject, fact.Suspended, fact.Reinstated)
	return suspended
}

// Bars returns every archiving and suspension, superseded or not. Their tuples must be settled
// again when the model changes which relations it only subtracts.
func (v View) Bars() []fact.Fact { return v.Facts.OfKind(fact.Archived, fact.Suspended) }

// Unbarred returns the view as it would be if every team and subject were active.
func (v View) Unbarred() View {
	v.unbarred = true
	return v
}

// Spared reports whether archivings and suspensions leave a tuple alone. They spare one that only
// takes access away, and a datasource's link, which is no grant.
func (v View) Spared(key tuple.Key) bool {
	objectType, id := tuple.Split(key.Object)
	if v.Model != nil && v.Model.OnlySubtracts(objectType, key.Relation) {
		return true
	}
	for l := range v.lenses {
		if d := &l.rules.Datasource; d.IsLink(key) && key == d.LinkOf(id) {
			return true
		}
	}
	return false
}

// mayNotRemove reports whether f is a change of status, and settling a tuple for it could remove
// one that it spares.
func (v View) mayNotRemove(f fact.Fact, key tuple.Key) bool {
	switch f.Kind {
	case fact.Archived, fact.Activated, fact.Suspended, fact.Reinstated:
		return v.Spared(key) && !v.Judge(key).Present
	default:
		return false
	}
}

// suspendedBy returns the deletion, suspension or archiving that keeps a tuple out for now.
func (v View) suspendedBy(key tuple.Key, l lens) (fact.Fact, bool) {
	subject, userset := tuple.SplitUser(key.User)
	for _, object := range [...]string{key.Object, subject} {
		if id, isDatasource := l.rules.Datasource.ID(object); isDatasource {
			deletion, gone := l.inForce(fact.Datasource(id), fact.Deleted, fact.Created)
			if gone {
				return deletion, true
			}
		}
	}
	bar, barred := v.barOn(subject, fact.Suspended, fact.Reinstated)
	// An archiving keeps out only the tuples of a team's usersets.
	if !barred && userset != "" {
		bar, barred = v.barOn(subject, fact.Archived, fact.Activated)
	}
	return bar, barred && !v.Spared(key)
}

// barOn returns an object's archiving or suspension, and whether it is in force. A deletion ends
// one, so that a re-used id starts clean.
func (v View) barOn(object string, kind, liftedBy fact.Kind) (fact.Fact, bool) {
	bar, stands := v.current().inForce(object, kind, liftedBy)
	return bar, stands && !v.unbarred && !v.Ended(bar)
}

// inForce returns an object's mark of one kind, and whether no later mark has undone it.
func (l lens) inForce(object string, kind, undoneBy fact.Kind) (fact.Fact, bool) {
	mark, found := l.mark(kind, object)
	if !found {
		return mark, false
	}
	undoing, found := l.mark(undoneBy, object)
	return mark, !found || undoing.Time <= mark.Time
}
