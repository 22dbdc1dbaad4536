package projection

import (
	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/core/model"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
)

// Standing is what one fact means for one tuple.
type Standing string

// The standings. Only the first makes a tuple exist.
const (
	Backs Standing = "backs"
	// Against is a removal, or a role that does not give the tuple.
	Against Standing = "against"
	// Ended was outranked for good by another fact.
	Ended Standing = "ended"
	// Expired backed the tuple until its Expires.
	Expired Standing = "expired"
	// Suspended waits for a team or a subject to be active, or a datasource to be created, again.
	Suspended Standing = "suspended"
	// Retired backed the tuple only under former rules.
	Retired Standing = "retired"
)

// Evidence is one fact that speaks of a tuple.
type Evidence struct {
	Fact     fact.Fact
	Standing Standing
	// By is the fact that ended or suspended it.
	By fact.Fact
}

// decisive is the later of Fact and By.
func (e Evidence) decisive() fact.Fact {
	if e.By.Kind != "" && e.By.Time >= e.Fact.Time {
		return e.By
	}
	return e.Fact
}

// moment is when the evidence came to say what it does.
func (e Evidence) moment() fact.Fact {
	decisive := e.decisive()
	if e.Standing == Expired {
		decisive.Time = max(decisive.Time, decisive.Expires)
	}
	return decisive
}

// Verdict is what the facts say of one tuple.
type Verdict struct {
	// State is what the store should hold, if the tuple is Spoken of.
	tuple.State
	// Spoken is false for a foreign tuple.
	Spoken bool
	// Cause is the event that decides it.
	Cause fact.Stamp
	// Precaution marks a tuple that only a lesser role speaks against: no fact ever
	// backed it, so deleting it seldom changes the store.
	Precaution bool
	// Expired is set where the tuple is absent because the fact of its Cause has expired.
	Expired bool
}

// Settled is the state that settling leaves a tuple in. That is the wanted one, unless the model
// forbids writing it. Then a tuple that is wanted with a condition is deleted, since the stored
// one may give more, and any other is left as it is.
func (v Verdict) Settled(key tuple.Key, stored tuple.State, m *model.Model) tuple.State {
	switch {
	case !v.Present || stored == v.State || m.Forbids(key, v.Condition) == nil:
		return v.State
	case v.Condition != "":
		return tuple.State{}
	}
	return stored
}

// Judge decides one tuple. A tuple exists while any fact backs it. Of several,
// one with no condition wins, since it gives all that the others do, and then the latest.
func (v View) Judge(key tuple.Key) Verdict {
	var (
		verdict Verdict
		cause   fact.Fact
		// since is the moment of the cause, while the tuple is absent.
		since fact.Fact
		// buffer keeps the usual evidence off the heap.
		buffer [2]Evidence
	)
	for _, e := range v.evidence(buffer[:0], key) {
		if e.Fact.Doubtful {
			continue
		}
		// It is a precaution only if every fact is a role that was never high enough for the tuple.
		lesserRole := e.Fact.Kind == fact.Role &&
			e.Fact.Peak != fact.Removed &&
			!gives(v.Rules, e.Fact.Peak, key.Relation)
		isFirst := !verdict.Spoken
		verdict.Precaution = lesserRole && (isFirst || verdict.Precaution)
		switch {
		case e.Standing == Backs && (!verdict.Present || preferred(e.Fact, cause)):
			verdict.State = tuple.State{Present: true, Condition: e.Fact.Condition}
			verdict.Expired = false
			cause = e.Fact
		case !verdict.Present && (isFirst || fact.Compare(e.moment(), since) > 0):
			verdict.Expired = e.Standing == Expired
			cause = e.decisive()
			since = e.moment()
		}
		verdict.Spoken = true
	}
	verdict.Cause = cause.Stamp
	verdict.Spoken = verdict.Spoken || v.Traced(key)
	return verdict
}

// preferred reports whether a, rather than b, decides the condition of a tuple that both back.
func preferred(a, b fact.Fact) bool {
	if (a.Condition == "") != (b.Condition == "") {
		return a.Condition == ""
	}
	return fact.Compare(a, b) > 0
}

// Explain returns every fact that speaks of a tuple.
func (v View) Explain(key tuple.Key) []Evidence { return v.evidence(nil, key) }

// evidence appends to all what each set of rules in use makes of a tuple.
func (v View) evidence(all []Evidence, key tuple.Key) []Evidence {
	for l := range v.lenses {
		first := len(all)
		all = l.gather(all, key)
		v.weigh(all[first:], key, l)
	}
	return all
}

// place is where facts are in the index: between an object and a subject.
type place struct{ object, subject string }

// gather appends the facts that speak of a tuple, with what each says by itself.
func (l lens) gather(all []Evidence, key tuple.Key) []Evidence {
	subject, _ := tuple.SplitUser(key.User)
	var room [4]place
	places := append(room[:0], place{key.Object, subject})
	if id, isDatasource := l.rules.Datasource.ID(key.Object); isDatasource {
		// Its holders are facts about the datasource as a whole.
		places = append(places, place{fact.Datasource(id), subject})
		if source, mirrored := l.mirrorSource(key.Object); mirrored {
			places = append(places, place{source, subject})
		}
		if l.rules.Datasource.IsLink(key) {
			places = append(places, place{fact.Datasource(id), ""})
		}
	}
	for _, at := range places {
		for f := range l.facts.Between(at.object, at.subject) {
			var buffer [usualSayings]saying
			for _, said := range l.appendSpoken(buffer[:0], &f) {
				if said.key != key {
					continue
				}
				e := Evidence{Fact: f, Standing: Against}
				if said.inFavour {
					e.Standing = Backs
				}
				all = append(all, e)
				break
			}
		}
	}
	return all
}

// weigh holds each backing fact against the marks, and against the tuple's other facts.
func (v View) weigh(all []Evidence, key tuple.Key, l lens) {
	v.markEnded(all, key)
	for i := range all {
		e := &all[i]
		if e.Standing != Backs {
			continue
		}
		if by, ended := l.endedByAdoption(e.Fact, all); ended {
			e.Standing, e.By = Ended, by
		} else if by, ended := v.endedByOtherRules(e.Fact, key, l); ended {
			e.Standing, e.By = Ended, by
		} else if v.Expired(e.Fact) {
			e.Standing = Expired
		} else if by, suspended := v.suspendedBy(key, l); suspended {
			e.Standing, e.By = Suspended, by
		} else if l.retired {
			e.Standing = Retired
		}
	}
}

func (v View) markEnded(all []Evidence, key tuple.Key) {
	for i := range all {
		e := &all[i]
		if e.Standing != Backs {
			continue
		}
		if by, ended := v.endedOn(e.Fact, key); ended {
			e.Standing, e.By = Ended, by
		}
	}
}
