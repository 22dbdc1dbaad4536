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
	// Suspended waits for a team to be active, or a datasource to be created, again.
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

// decisive is the later of the two facts.
func (e Evidence) decisive() fact.Fact {
	if e.By.Kind != "" && e.By.Time >= e.Fact.Time {
		return e.By
	}
	return e.Fact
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
}

// Settled is the state that settling leaves a tuple in. Where the model forbids the wanted
// condition, the stored tuple goes, since it may give more.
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
		buffer  [2]Evidence
	)
	for _, e := range v.evidence(buffer[:0], key) {
		if e.Fact.Doubtful {
			continue
		}
		precaution := e.Fact.Kind == fact.Role && e.Fact.Peak != fact.Removed && !gives(v.Rules, e.Fact.Peak, key.Relation)
		verdict.Precaution = precaution && (verdict.Precaution || !verdict.Spoken)
		switch {
		case e.Standing == Backs && (!verdict.Present || preferred(e.Fact, cause)):
			verdict.State, cause = tuple.State{Present: true, Condition: e.Fact.Condition}, e.Fact
		case !verdict.Present && (!verdict.Spoken || fact.Compare(e.decisive(), cause) > 0):
			cause = e.decisive()
		}
		verdict.Spoken = true
	}
	verdict.Cause, verdict.Spoken = cause.Stamp, verdict.Spoken || v.Traced(key)
	return verdict
}

func preferred(a, b fact.Fact) bool {
	if (a.Condition == "") != (b.Condition == "") {
		return a.Condition == ""
	}
	return fact.Compare(a, b) > 0
}

// Explain returns every fact that speaks of a tuple.
func (v View) Explain(key tuple.Key) []Evidence { return v.evidence(nil, key) }

func (v View) evidence(all []Evidence, key tuple.Key) []Evidence {
	for l := range v.lenses {
		first := len(all)
		all = l.gather(all, key)
		v.weigh(all[first:], key, l)
	}
	return all
}

// gather finds the facts that speak of a tuple, and what each says by itself.
func (l lens) gather(all []Evidence, key tuple.Key) []Evidence {
	subject, _ := tuple.SplitUser(key.User)
	var places [4][2]string
	search := append(places[:0], [2]string{key.Object, subject})
	if id, isDatasource := l.rules.Datasource.ID(key.Object); isDatasource {
		search = append(search, [2]string{fact.Datasource(id), subject})
		if source, mirrored := l.mirrorSource(key.Object); mirrored {
			search = append(search, [2]string{source, subject})
		}
		if l.rules.Datasource.IsLink(key) {
			search = append(search, [2]string{fact.Datasource(id), ""})
		}
	}
	for _, place := range search {
		for f := range l.facts.Between(place[0], place[1]) {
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
